//! Which column of a body table holds what.

use std::fmt;

use anyhow::{Context, Result, bail, ensure};
use itertools::Itertools;

use super::preamble::{Remark, words};
use super::table::Table;
use super::text::{Separator, quote};

/// The quantities of a body, in the order of its fields.
pub const NAMES: [&str; 7] = ["m", "x", "y", "z", "vx", "vy", "vz"];
pub const ASK: &str = "name the columns with --columns, as in `--columns id,x,y,z,vx,vy,vz,m`";

/// For each column, its place in [`NAMES`], or none if it is skipped.
#[derive(Clone, Debug)]
pub struct Columns(pub Vec<Option<usize>>);

impl Columns {
    /// From the text of `--columns`.
    pub fn from_option(text: &str) -> Result<Self> {
        let columns = words(text.as_bytes()).map(|name| match quantity(name) {
            None if name != b"-" && !name.eq_ignore_ascii_case(b"id") => {
                bail!("{} is not one of {}, or `-` or id to skip", quote(name), NAMES.join(", "))
            }
            quantity => Ok(quantity),
        });
        columns.collect::<Result<_>>().and_then(Self::checked).context("--columns")
    }

    /// The usual order, for a table without a header. Eight columns start with an id.
    pub fn by_width(width: usize) -> Result<Self> {
        ensure!([4, 7, 8, 10].contains(&width), "{width} columns have no usual meaning; {ASK}");
        let place = |column: usize| column.checked_sub(usize::from(width == 8));
        Ok(Self((0..width).map(|column| place(column).filter(|&at| at < NAMES.len())).collect()))
    }

    /// From the last header above the table, if there is one. Lines that name quantities but
    /// cannot be matched to the columns are refused, unless they agree with the usual order.
    pub fn from_header(table: &Table) -> Result<Option<Self>> {
        let remarks = table.preamble.remarks();
        let fits = |names: &Vec<_>| (table.width..=table.full_width()).contains(&names.len());
        let mut doubt = None;
        for remark in remarks.iter().rev() {
            for names in readings(remark, table.separator).filter(fits) {
                let known = names.iter().flatten().count();
                let usual = names.iter().enumerate().all(|(at, name)| name.is_none_or(|q| q == at));
                // Three unknown names beside mass and position could well be the velocity.
                let hidden_velocity = known == 4 && names.len() - known >= 3;
                let cause = match Self::checked(names) {
                    Ok(columns) if !hidden_velocity => return Ok(Some(columns)),
                    Ok(_) => "vx, vy and vz are missing".to_string(),
                    Err(error) => error.to_string(),
                };
                let is_header =
                    table.preamble.titles.last().is_some_and(|last| last.line == remark.line);
                let sentence = is_sentence(&remark.text)
                    && !(is_header && table.separator != Separator::Space);
                if known >= 3 || (!sentence && (!usual || is_header)) {
                    doubt.get_or_insert((remark, cause));
                }
            }
        }
        if let Some((remark, cause)) = doubt {
            bail!("line {}: in the header {}, {cause}; {ASK}", remark.line, quote(&remark.text));
        }
        check_scattered_names(&remarks, table.width)?;
        Ok(None)
    }

    fn checked(columns: Vec<Option<usize>>) -> Result<Self> {
        let moving = columns.iter().flatten().any(|&place| place >= 4);
        for (place, name) in NAMES.iter().enumerate().take(if moving { 7 } else { 4 }) {
            match columns.iter().filter(|&&column| column == Some(place)).count() {
                0 => bail!("{name} is missing"),
                1 => {}
                _ => bail!("{name} is named more than once"),
            }
        }
        Ok(Self(columns))
    }
}

impl fmt::Display for Columns {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let names: Vec<_> = self.0.iter().map(|place| place.map_or("-", |at| NAMES[at])).collect();
        f.write_str(&names.join(","))
    }
}

/// The columns of x, y and perhaps z, from the last header that names each at most once.
pub fn named_axes(table: &Table) -> Option<[Option<usize>; 3]> {
    let remarks = table.preamble.remarks();
    let headers = remarks.iter().rev().flat_map(|remark| readings(remark, table.separator));
    headers.filter(|names| names.len() == table.width).find_map(|names| {
        let column = |axis| names.iter().positions(|&name| name == Some(axis)).at_most_one().ok();
        Some([Some(column(1)??), Some(column(2)??), column(3)?])
    })
}

/// Refuses a header of the wrong width, or with a line for each column, unless its order is usual.
fn check_scattered_names(remarks: &[&Remark], width: usize) -> Result<()> {
    let mut named = Vec::new();
    for remark in remarks {
        for name in words(&without_units(&remark.text)).filter_map(quantity) {
            if !named.iter().any(|&(known, _)| known == name) {
                named.push((name, remark.line));
            }
        }
    }
    let usual = named.iter().enumerate().all(|(at, &(name, _))| name == at)
        && (named.len() == width || (named.len() == NAMES.len() && width > 7));
    ensure!(
        named.len() < 4 || usual,
        "line {}: the names here do not match the table's {} columns; {ASK}",
        named[0].1,
        width
    );
    Ok(())
}

/// The ways to take a line as a list of names: whole or after a label such as `columns:`, and
/// split as the rows are or, since a comment need not follow them, at any separator.
fn readings(remark: &Remark, separator: Separator) -> impl Iterator<Item = Vec<Option<usize>>> {
    let text = without_units(&remark.text);
    let label = text.iter().position(|byte| b":=".contains(byte)).map(|at| text[at + 1..].to_vec());
    // After a label first: in `columns: m x y z`, the label must not pass for an id column.
    label.into_iter().chain([text]).flat_map(move |text| {
        let split = |by: Separator| by.split(&text).take(by.width(&text)).map(quantity).collect();
        [split(separator), words(&text).map(quantity).collect(), split(Separator::Mark(b','))]
    })
}

/// Whether a line has the plain words of a title, which may happen to be as many as the columns.
fn is_sentence(text: &[u8]) -> bool {
    let plain = |word: &&[u8]| word.len() > 3 && word.iter().all(u8::is_ascii_alphabetic);
    words(text).filter(plain).filter(|word| quantity(word).is_none()).count() >= 2
}

/// Drops whatever stands in brackets.
fn without_units(text: &[u8]) -> Vec<u8> {
    let mut depth = 0usize;
    let outside = |byte: &u8| {
        depth += usize::from(b"[(".contains(byte));
        let outside = depth == 0;
        depth = depth.saturating_sub(usize::from(b"])".contains(byte)));
        outside
    };
    text.iter().copied().filter(outside).collect()
}

/// The quantity that a name such as `Mass`, `2:pos_x`, `V_Y` or `z_pc` stands for.
fn quantity(name: &[u8]) -> Option<usize> {
    let units = memchr::memchr2_iter(b'_', b'/', name).take(2);
    // The longest reading wins: `x_vel_kms` is not x.
    units.chain([name.len()]).filter_map(|end| bare_quantity(&name[..end])).last()
}

fn bare_quantity(name: &[u8]) -> Option<usize> {
    let name = name.iter().filter(|byte| byte.is_ascii_alphanumeric() || !byte.is_ascii());
    let name = name.skip_while(|byte| byte.is_ascii_digit()).take(16);
    let name: String = name.map(|byte| char::from(byte.to_ascii_lowercase())).collect();
    if ["m", "mass", "masses"].contains(&name.as_str()) {
        return Some(0);
    }
    ['x', 'y', 'z'].into_iter().zip(1..).find_map(|(axis, place)| {
        match name.strip_suffix(axis).or(name.strip_prefix(axis))? {
            "" | "r" | "pos" | "position" => Some(place),
            "v" | "vel" | "velocity" | "dot" => Some(place + 3),
            _ => None,
        }
    })
}
