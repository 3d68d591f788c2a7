//! Bodies, from a snapshot or from the rows of a table.

mod columns;
mod gadget;
mod header;
pub mod named;
mod names;
mod parameters;
mod rows;
mod tipsy;

use std::path::Path;

use anyhow::{Result, bail, ensure};

pub use self::columns::Columns;
use self::columns::NAMES;
pub use self::header::named_axes;
use crate::data::Body;
use crate::formats::file::{Notes, Source};
use crate::formats::matrix::write::write_table;

pub fn read(
    source: Source,
    given: Option<Columns>,
    bytes_per_body: usize,
    notes: &mut Notes,
) -> Result<Vec<Body>> {
    let read = match source.head() {
        head if gadget::starts(head) => gadget::read,
        head if tipsy::starts(head) => tipsy::read,
        _ => return rows::read(source, given, bytes_per_body, notes),
    };
    ensure!(given.is_none(), "a binary snapshot has no columns to name; leave out --columns");
    let bodies = read(source, bytes_per_body, notes)?;
    if let Some(at) = bodies.iter().position(|body| body.mass < 0.0) {
        bail!("body {}: the mass {:?} is negative", at + 1, bodies[at].mass);
    }
    notes.insert(0, format!("read {} bodies", bodies.len()));
    Ok(bodies)
}

pub fn write_bodies(path: &Path, bodies: &[Body]) -> Result<()> {
    write_table(path, &NAMES, bytemuck::cast_slice(bodies))
}
