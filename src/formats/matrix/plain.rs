//! A plain table as a dense matrix.

use anyhow::{Result, ensure};

use super::dense::{BYTES_PER_VALUE, from_row_major, starts_with_ids};
use super::stored::StoredMatrix;
use crate::data::Matrix;
use crate::formats::file::{Notes, extend};
use crate::formats::text::Table;

/// Reads all columns, but for a first one that has no name in the header: pandas and R put
/// row labels there.
pub fn read(table: Table, notes: &mut Notes) -> Result<StoredMatrix> {
    let header = table.preamble.titles.last().map_or(&[][..], |header| &header.text);
    let names = table.separator.width(header);
    let labelled = names == table.width && table.separator.split(header).next() == Some(b"");
    if labelled {
        notes.push("took the first column for row labels".into());
    }
    let whole_start = table.first_row().iter().all(|byte| b"0123456789 \t".contains(byte));
    let (first_line, labels) = (table.first_line(), usize::from(labelled));
    let (columns, mut values) = (table.width - labels, Vec::new());
    let rows = table.read_rows(
        notes,
        columns * BYTES_PER_VALUE,
        |column| column >= labels,
        |row| extend(&mut values, &row[labels..]),
    )?;
    let matrix = from_row_major(rows, columns, &values)?;
    ensure!(
        !(whole_start && lists_coordinates(&matrix)),
        "line {first_line}: this looks like the size line of a Matrix Market file; put \
         `%%MatrixMarket matrix coordinate real general` above it, or write its numbers as 1.0"
    );
    ensure!(
        !(names > 0 && names + 1 == columns && starts_with_ids(&matrix)),
        "line {first_line}: the first column counts the rows and has no name in the header; \
         remove that column, or start the line above with # to keep it"
    );
    Ok(StoredMatrix::Dense(matrix))
}

/// Whether the first row gives a shape and a count that the other rows fit as coordinates.
fn lists_coordinates(matrix: &Matrix) -> bool {
    let is_index = |row, axis| {
        let index: f64 = matrix[(row, axis)];
        index.fract() == 0.0 && (1.0..=matrix[(0, axis)]).contains(&index)
    };
    matrix.columns() == 3
        && matrix.rows() > 3
        && matrix[(0, 2)] == (matrix.rows() - 1) as f64
        && (1..matrix.rows()).all(|row| is_index(row, 0) && is_index(row, 1))
}
