//! Which column of a body table holds what.

use std::fmt;

use anyhow::{Context, Result, bail, ensure};

use super::names::{MASS, Name, POSITION, VELOCITY};
use crate::formats::text::words;

/// The quantities of a body, in the order of its fields.
pub const NAMES: [&str; 7] = ["m", "x", "y", "z", "vx", "vy", "vz"];

/// For each column, its place in [`NAMES`], or none if it is skipped.
#[derive(Clone, Debug)]
pub struct Columns(pub Vec<Option<usize>>);

impl Columns {
    /// From the text of `--columns`.
    pub fn from_option(text: &str) -> Result<Self> {
        let columns = words(text.as_bytes()).map(|word| match Name::new(word) {
            name if name.quantity().is_some()
                || word == b"-"
                || word.eq_ignore_ascii_case(b"id") =>
            {
                Ok(name.quantity())
            }
            name => {
                bail!("{} is not one of {}, or `-` or id to skip", name.quoted, NAMES.join(", "))
            }
        });
        columns.collect::<Result<_>>().and_then(|all| Self(all).checked()).context("--columns")
    }

    /// The usual order, for a table without a header. Eight columns start with an id.
    pub fn by_width(width: usize) -> Option<Self> {
        let place = |column: usize| column.checked_sub(usize::from(width == 8));
        let usual = (0..width).map(|column| place(column).filter(|&at| at < NAMES.len()));
        [4, 7, 8, 10].contains(&width).then(|| Self(usual.collect()))
    }

    /// A list that fits a table, for a message. `usable` tells which columns could hold a quantity.
    pub fn example(usable: &[bool]) -> Self {
        let places: &[usize] = match usable.iter().filter(|&&usable| usable).count() {
            ..=3 => &[1, 2, 3],
            5 => &[0, 1, 2, 4, 5],
            6 => &[1, 2, 3, 4, 5, 6],
            _ => &[0, 1, 2, 3, 4, 5, 6],
        };
        let mut places = places.iter().copied();
        Self(usable.iter().map(|&usable| usable.then(|| places.next()).flatten()).collect())
    }

    /// The end of a refusal, with this list for an example.
    pub fn advice(&self) -> String {
        const WIDEST_SHOWN: usize = 40;
        if self.0.len() > WIDEST_SHOWN || self.clone().checked().is_err() {
            return "a body is a row with its mass, position and velocity, which --columns can name".into();
        }
        let masses = if self.has(MASS) { "" } else { " (without m, the masses are equal)" };
        format!("say what each column holds, as in `--columns {self}`{masses}")
    }

    pub fn has(&self, place: usize) -> bool {
        self.0.contains(&Some(place))
    }

    /// Refuses a list that lacks an axis or repeats a name. The mass, the velocity and the third
    /// dimension may be left out whole.
    pub fn checked(self) -> Result<Self> {
        let moving = self.0.iter().flatten().any(|&place| place >= VELOCITY);
        let solid = self.has(POSITION + 2) || self.has(VELOCITY + 2);
        for (place, name) in NAMES.iter().enumerate() {
            let needed =
                place != MASS && (moving || place < VELOCITY) && (solid || !name.ends_with('z'));
            let count = self.0.iter().filter(|&&column| column == Some(place)).count();
            ensure!(count > 0 || !needed, "{name} is missing");
            ensure!(count <= 1, "{name} is named more than once");
        }
        Ok(self)
    }
}

impl fmt::Display for Columns {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let names: Vec<_> = self.0.iter().map(|place| place.map_or("-", |at| NAMES[at])).collect();
        f.write_str(&names.join(","))
    }
}
