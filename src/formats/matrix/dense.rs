//! Dense matrices, from the values that a file lists.

use anyhow::{Result, ensure};

use crate::data::{Matrix, memory};

/// The memory for each value while it loads: its own, and that of the matrix it is copied to.
pub const BYTES_PER_VALUE: usize = 2 * size_of::<f64>();

/// Refuses a shape that is empty or does not fit in memory.
pub fn check_shape(rows: u64, columns: u64) -> Result<(usize, usize)> {
    ensure!(rows > 0 && columns > 0, "a {rows}×{columns} matrix is empty");
    let bytes = rows.saturating_mul(columns).saturating_mul(BYTES_PER_VALUE as u64);
    memory::require(bytes, &format!("loading a {rows}×{columns} matrix"))?;
    Ok((rows as usize, columns as usize))
}

/// A zero matrix, if there is room for it.
pub fn zeros(rows: usize, columns: usize) -> Result<Matrix> {
    let bytes = rows * columns * size_of::<f64>();
    memory::require(bytes as u64, &format!("a {rows}×{columns} matrix"))?;
    Ok(Matrix::zeros(rows, columns)?)
}

pub fn from_row_major(rows: usize, columns: usize, values: &[f64]) -> Result<Matrix> {
    let mut matrix = zeros(rows, columns)?;
    matrix.as_mut_slice().copy_from_slice(values);
    Ok(matrix)
}

pub fn from_column_major(rows: usize, columns: usize, values: &[f64]) -> Result<Matrix> {
    let mut matrix = zeros(rows, columns)?;
    for (row, column) in itertools::iproduct!(0..rows, 0..columns) {
        matrix[(row, column)] = values[column * rows + row];
    }
    Ok(matrix)
}

/// Whether the first column numbers the rows: from zero or one, or, as a selection from a longer
/// table leaves it, in whole numbers that rise for more than three rows.
pub fn starts_with_ids(matrix: &Matrix) -> bool {
    let rows = matrix.rows();
    let first = || (0..rows).map(|row| matrix[(row, 0)]);
    let counts = |from: u64| first().eq((from..).take(rows).map(|id| id as f64));
    let rises =
        first().all(|id| id >= 0.0 && id.fract() == 0.0) && first().is_sorted_by(|a, b| a < b);
    counts(0) || counts(1) || (rows > 3 && rises)
}
