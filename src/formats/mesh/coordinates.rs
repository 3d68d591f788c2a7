//! The positions of a mesh's nodes, from a file of their own.

use anyhow::{Result, ensure};

use crate::formats::bodies::named_axes;
use crate::formats::file::{Notes, Source, push};
use crate::formats::matrix::{Content, Numbers, Wanted, plain};
use crate::formats::text::Table;

/// Reads a row for each node: the columns that a header calls x, y and z, or else all.
pub fn read(source: Source, notes: &mut Notes) -> Result<Vec<[f64; 3]>> {
    Ok(match Content::of(source, Wanted::Coordinates, notes)? {
        Content::Numbers(numbers) => unnamed(numbers, notes)?,
        Content::Table(lines, preamble) => {
            let table = Table::new(lines, preamble)?;
            match named_axes(&table) {
                Some(axes) => named(table, axes, notes)?,
                None => unnamed(Numbers::Dense(plain::read(table, notes)?), notes)?,
            }
        }
    })
}

fn named(table: Table, axes: [Option<usize>; 3], notes: &mut Notes) -> Result<Vec<[f64; 3]>> {
    let mut positions = Vec::new();
    let rows = table.read_rows(
        notes,
        size_of::<[f64; 3]>(),
        |column| axes.contains(&Some(column)),
        |row| push(&mut positions, axes.map(|axis| axis.map_or(0.0, |column| row[column]))),
    )?;
    let names = if axes[2].is_some() { "x, y and z" } else { "x and y" };
    notes.insert(0, format!("read {rows} rows from the columns named {names}"));
    Ok(positions)
}

fn unnamed(numbers: Numbers, notes: &mut Notes) -> Result<Vec<[f64; 3]>> {
    let (rows, columns) = numbers.shape();
    ensure!(
        (2..=3).contains(&columns),
        "expected `x y` or `x y z`, or a header that names them, and found {rows} rows of {columns} columns"
    );
    let array = numbers.into_array()?;
    let at = |row, axis| if axis < columns { array.at(row, axis) } else { 0.0 };
    ensure!(
        rows <= 3 || (0..rows).all(|row| at(row, 2) == 0.0) || !array.starts_with_ids(),
        "the first column could be an id; add the header `id x y` or `x y z`"
    );
    let mut positions = Vec::new();
    (0..rows).try_for_each(|row| push(&mut positions, [0, 1, 2].map(|axis| at(row, axis))))?;
    notes.insert(0, format!("read {rows} rows of {columns} coordinates"));
    Ok(positions)
}
