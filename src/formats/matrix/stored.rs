//! What the readers of matrices are asked for, and what they return.

use anyhow::Result;

use super::dense::check_shape;
use crate::data::{Csr, Matrix};

/// What to take from a file that holds a whole problem.
#[derive(Clone, Copy, PartialEq)]
pub enum Wanted {
    Matrix,
    Vector,
    Coordinates,
}

/// A coordinate file stays sparse; every other format is dense.
#[derive(Debug)]
#[non_exhaustive]
pub enum StoredMatrix {
    /// Every entry.
    Dense(Matrix<f64>),
    /// The entries that the file listed.
    Sparse(Csr),
}

impl StoredMatrix {
    /// Its height.
    pub fn rows(&self) -> usize {
        match self {
            Self::Dense(matrix) => matrix.rows(),
            Self::Sparse(matrix) => matrix.rows(),
        }
    }

    /// Its width.
    pub fn columns(&self) -> usize {
        match self {
            Self::Dense(matrix) => matrix.columns(),
            Self::Sparse(matrix) => matrix.columns(),
        }
    }

    /// The entries that are not zero. This takes a pass over the matrix.
    pub(crate) fn nonzeros(&self) -> usize {
        let count = |values: &[f64]| values.iter().filter(|&&value| value != 0.0).count();
        match self {
            Self::Dense(matrix) => count(matrix.as_slice()),
            Self::Sparse(matrix) => (0..matrix.rows()).map(|row| count(matrix.row(row).1)).sum(),
        }
    }

    /// Spells out the zeros of a sparse matrix, if there is room for them.
    pub(crate) fn into_dense(self) -> Result<Matrix> {
        match self {
            Self::Dense(matrix) => Ok(matrix),
            Self::Sparse(matrix) => {
                check_shape(matrix.rows() as u64, matrix.columns() as u64)?;
                Ok(matrix.to_dense()?)
            }
        }
    }

    /// Overwrites `row`, which has one place for each column.
    pub(crate) fn fill_row(&self, index: usize, row: &mut [f64]) {
        match self {
            Self::Dense(matrix) => row.copy_from_slice(matrix.row(index)),
            Self::Sparse(matrix) => {
                row.fill(0.0);
                let (columns, values) = matrix.row(index);
                for (&column, &value) in columns.iter().zip(values) {
                    row[column as usize] = value;
                }
            }
        }
    }
}
