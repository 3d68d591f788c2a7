//! The positions of a mesh's nodes, from a file of their own.

use anyhow::{Result, ensure};

use crate::formats::bodies::named_axes;
use crate::formats::file::{Notes, Source, push};
use crate::formats::matrix::{Content, Wanted, plain, starts_with_ids};
use crate::formats::text::Table;

/// Reads a row for each node: the columns that a header calls x, y and z, or else all.
pub fn read(source: Source, notes: &mut Notes) -> Result<Vec<[f64; 3]>> {
    let matrix = match Content::of(source, Wanted::Coordinates, notes)? {
        Content::Matrix(matrix) => matrix,
        Content::Table(lines, preamble) => {
            let table = Table::new(lines, preamble)?;
            if let Some(axes) = named_axes(&table) {
                let positions = table.read_columns(axes, notes)?;
                let rows = positions.len();
                let names = if axes[2].is_some() { "x, y and z" } else { "x and y" };
                notes.insert(0, format!("read {rows} rows from the columns named {names}"));
                return Ok(positions);
            }
            plain::read(table, notes)?
        }
    };
    let (rows, columns) = (matrix.rows(), matrix.columns());
    ensure!(
        (2..=3).contains(&columns),
        "expected `x y` or `x y z`, or a header that names them, and found {rows} rows of {columns} columns"
    );
    let matrix = matrix.into_dense()?;
    let at = |row, axis| if axis < columns { matrix[(row, axis)] } else { 0.0 };
    ensure!(
        rows <= 3 || (0..rows).all(|row| at(row, 2) == 0.0) || !starts_with_ids(&matrix),
        "the first column could be an id; add the header `id x y` or `x y z`"
    );
    let mut positions = Vec::new();
    (0..rows).try_for_each(|row| push(&mut positions, [0, 1, 2].map(|axis| at(row, axis))))?;
    notes.insert(0, format!("read {rows} rows of {columns} coordinates"));
    Ok(positions)
}
