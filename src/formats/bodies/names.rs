//! What the name of a column says about it.

use crate::formats::text::quote;

/// The places of the mass, of x and of vx in [`NAMES`](super::columns::NAMES).
pub const MASS: usize = 0;
pub const POSITION: usize = 1;
pub const VELOCITY: usize = 4;

/// What may follow `m`. Anything else, as in `M_V` or `m_g`, is as likely a magnitude.
const OF_A_MASS: &[&str] = &[
    "sun", "sol", "solar", "☉", "⊙", "msun", "msol", "msolar", "m☉", "m⊙", "kg", "earth", "mearth",
    "jup", "mjup", "nbody", "code", "si", "cgs", "1e10", "star", "stellar", "tot", "total", "body",
    "particle",
];
/// What may also stand beside the whole word `mass`.
const OF_THE_WORD_MASS: &[&str] = &[
    "g", "grams", "amu", "in", "unit", "units", "masses", "h", "i", "p", "0", "1", "init",
    "initial", "current", "final", "gas", "dm", "dark", "halo", "planet", "galaxy",
];
/// Units of length, and below, what may follow one in a unit of speed.
const LENGTHS: &[&str] =
    &["pc", "kpc", "mpc", "au", "ly", "km", "cm", "m", "rsun", "nbody", "code", "si", "cgs"];
const PER: &[&str] = &["per", "s", "sec", "d", "day", "yr", "myr", "gyr", "h", "1"];
/// Beside an axis, these begin the name of something else.
const NOT_AN_AXIS: [&str; 12] =
    ["err", "sig", "std", "unc", "var", "min", "max", "acc", "force", "mom", "log", "flag"];
const LABELS: [&str; 10] = ["", "id", "ids", "i", "n", "index", "name", "label", "type", "note"];

/// The name of a column, such as `Mass`, `2:pos_x`, `V_Y`, `z_pc` or `x_err`.
#[derive(Clone)]
pub struct Name {
    /// As a message shows it.
    pub quoted: String,
    /// The quantity that it starts with.
    pub stem: Option<usize>,
    /// The letters and digits after that.
    rest: String,
    /// Whether the rest is empty or a unit, so that the name surely means the quantity.
    plain: bool,
}

impl Name {
    pub fn new(text: &[u8]) -> Self {
        /// The bytes of a name that are examined.
        const LONGEST: usize = 64;
        let lower = String::from_utf8_lossy(&text[..text.len().min(LONGEST)]).to_ascii_lowercase();
        let unnumbered = lower.trim_start_matches(|c: char| c.is_ascii() && !c.is_alphabetic());
        let parts: Vec<_> =
            unnumbered.split(|c: char| c.is_ascii() && !c.is_alphanumeric()).collect();
        let (quoted, whole) = (quote(text), parts.concat());
        if is_mass(&whole) {
            return Self { quoted, stem: Some(MASS), rest: String::new(), plain: true };
        }
        // The longest stem wins: `x_vel_kms` is not x.
        let split = |at: usize| Some((stem(&parts[..at].concat())?, parts[at..].concat()));
        let Some((stem, rest)) = (1..=parts.len()).rev().find_map(split) else {
            return Self { quoted, stem: None, rest: whole, plain: false };
        };
        let is_unit =
            |length: &&str| rest.strip_prefix(length).is_some_and(|per| made_of(per, &[PER]));
        let plain = stem != MASS && (rest.is_empty() || LENGTHS.iter().any(is_unit));
        Self { quoted, stem: Some(stem), rest, plain }
    }

    /// The quantity, if the name alone leaves no doubt.
    pub fn quantity(&self) -> Option<usize> {
        self.stem.filter(|_| self.plain)
    }

    /// The quantity, if the other axes have the same suffix: `z_gal` beside `x_gal` and `y_gal`.
    pub fn quantity_among(&self, header: &[Self]) -> Option<usize> {
        let first = if self.stem? < VELOCITY { POSITION } else { VELOCITY };
        let shared =
            |axis| header.iter().any(|name| name.stem == Some(axis) && name.rest == self.rest);
        let other_thing = NOT_AN_AXIS.iter().any(|start| self.rest.starts_with(start));
        self.stem.filter(|_| shared(first) && shared(first + 1) && !other_thing)
    }

    /// Whether the column only tells bodies apart.
    pub fn is_label(&self) -> bool {
        self.stem.is_none() && LABELS.contains(&self.rest.as_str())
    }

    /// The first axis of a whole vector, for a name such as `pos` or `velocities`.
    pub fn vector(&self) -> Option<usize> {
        match self.rest.as_str() {
            _ if self.stem.is_some() => None,
            "r" | "xyz" | "pos" | "position" | "positions" | "coords" | "coordinates" => {
                Some(POSITION)
            }
            "v" | "vxyz" | "vel" | "velocity" | "velocities" => Some(VELOCITY),
            _ => None,
        }
    }
}

fn is_mass(name: &str) -> bool {
    let beside = |text| made_of(text, &[OF_A_MASS, OF_THE_WORD_MASS]);
    name.strip_prefix('m').is_some_and(|rest| made_of(rest, &[OF_A_MASS]))
        || name.split_once("mass").is_some_and(|(before, after)| {
            beside(before) && beside(after.strip_prefix("es").unwrap_or(after))
        })
}

fn stem(name: &str) -> Option<usize> {
    if name == "m" || name == "mass" {
        return Some(MASS);
    }
    ['x', 'y', 'z'].into_iter().zip(0..).find_map(|(axis, offset)| {
        // Both ends are tried, since `yvelocity` also ends in y.
        [name.strip_prefix(axis), name.strip_suffix(axis)].into_iter().find_map(
            |rest| match rest? {
                "" | "r" | "pos" | "position" | "coord" | "coordinate" => Some(POSITION + offset),
                "v" | "vel" | "velocity" | "dot" => Some(VELOCITY + offset),
                _ => None,
            },
        )
    })
}

/// Whether `text` is some of the words in `lists`, run together.
fn made_of(text: &str, lists: &[&[&str]]) -> bool {
    let mut reached = vec![false; text.len() + 1];
    reached[0] = true;
    for at in 0..text.len() {
        for word in lists.iter().copied().flatten() {
            if reached[at] && text[at..].starts_with(word) {
                reached[at + word.len()] = true;
            }
        }
    }
    reached[text.len()]
}
