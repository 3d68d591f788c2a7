//! What the readers of matrices are asked for, and what they return.

use anyhow::{Result, ensure};

use super::stored::StoredMatrix;
use crate::data::{Csr, Matrix, memory};

/// The memory for each value of a dense array: its own, and that of the matrix it is copied to.
pub const BYTES_PER_VALUE: usize = 2 * size_of::<f64>();

/// Refuses a dense shape that is empty or does not fit in memory.
pub fn check_shape(rows: u64, columns: u64) -> Result<(usize, usize)> {
    ensure!(rows > 0 && columns > 0, "a {rows}×{columns} matrix is empty");
    let bytes = rows.saturating_mul(columns).saturating_mul(BYTES_PER_VALUE as u64);
    memory::require(bytes, &format!("loading a {rows}×{columns} matrix"))?;
    Ok((rows as usize, columns as usize))
}

/// A dense array that is not empty.
pub struct Array {
    pub rows: usize,
    pub columns: usize,
    pub by_columns: bool,
    pub values: Vec<f64>,
}

impl Array {
    #[inline]
    pub fn at(&self, row: usize, column: usize) -> f64 {
        self.values
            [if self.by_columns { column * self.rows + row } else { row * self.columns + column }]
    }

    /// Whether the first column numbers the rows: from zero or one, or, as a selection from a longer
    /// table leaves it, in whole numbers that rise for more than three rows.
    pub fn starts_with_ids(&self) -> bool {
        let first = || (0..self.rows).map(|row| self.at(row, 0));
        let counts = |from: u64| first().eq((from..).take(self.rows).map(|id| id as f64));
        let rises =
            first().all(|id| id >= 0.0 && id.fract() == 0.0) && first().is_sorted_by(|a, b| a < b);
        counts(0) || counts(1) || (self.rows > 3 && rises)
    }
}

/// What to take from a file that holds a whole problem.
#[derive(Clone, Copy, PartialEq)]
pub enum Wanted {
    Matrix,
    Vector,
    Coordinates,
}

/// A matrix as its file had it.
pub enum Numbers {
    Dense(Array),
    Sparse(Csr),
}

impl Numbers {
    pub fn into_matrix(self) -> Result<StoredMatrix> {
        let array = match self {
            Self::Sparse(matrix) => return Ok(StoredMatrix::Sparse(matrix)),
            Self::Dense(array) => array,
        };
        let Array { rows, columns, .. } = array;
        memory::require(
            size_of_val(&array.values[..]) as u64,
            &format!("a {rows}×{columns} matrix"),
        )?;
        let mut matrix = Matrix::zeros(rows, columns)?;
        for (row, values) in matrix.as_mut_slice().chunks_mut(columns).enumerate() {
            for (column, value) in values.iter_mut().enumerate() {
                *value = array.at(row, column);
            }
        }
        Ok(StoredMatrix::Dense(matrix))
    }

    pub fn shape(&self) -> (usize, usize) {
        match self {
            Self::Dense(array) => (array.rows, array.columns),
            Self::Sparse(matrix) => (matrix.rows(), matrix.columns()),
        }
    }

    pub fn into_vector(self) -> Result<Vec<f64>> {
        let (rows, columns) = self.shape();
        ensure!(
            rows == 1 || columns == 1,
            "a vector is one row or one column, and this is {rows}×{columns}{}",
            if columns == 2 { " (a single column needs decimal points, not commas)" } else { "" }
        );
        Ok(self.into_array()?.values)
    }

    pub fn into_array(self) -> Result<Array> {
        let matrix = match self {
            Self::Dense(array) => return Ok(array),
            Self::Sparse(matrix) => StoredMatrix::Sparse(matrix),
        };
        let (rows, columns) = check_shape(matrix.rows() as u64, matrix.columns() as u64)?;
        let mut values = vec![0.0; rows * columns];
        for (index, row) in values.chunks_mut(columns).enumerate() {
            matrix.fill_row(index, row);
        }
        Ok(Array { rows, columns, by_columns: false, values })
    }
}
