//! Matrices and vectors. `content` tells the formats apart, and each has a module of its name.

mod content;
mod dense;
mod harwell;
mod market;
mod npy;
mod npz;
mod octave;
pub mod plain;
mod sparse;
mod stored;
mod suitesparse;
pub mod write;

use anyhow::{Result, ensure};

pub use self::content::{Content, Unpacked};
pub use self::dense::starts_with_ids;
pub use self::sparse::check_filled;
pub use self::stored::{StoredMatrix, Wanted};
use crate::formats::file::{Notes, Source, reserve};

pub fn read(source: Source, notes: &mut Notes) -> Result<StoredMatrix> {
    let matrix = Content::of(source, Wanted::Matrix, notes)?.into_matrix(notes)?;
    let (rows, columns, nonzeros) = (matrix.rows(), matrix.columns(), matrix.nonzeros());
    notes.insert(0, format!("read {rows} rows of {columns} columns, with {nonzeros} nonzeros"));
    Ok(matrix)
}

pub fn read_vector(source: Source, notes: &mut Notes) -> Result<Vec<f64>> {
    let matrix = Content::of(source, Wanted::Vector, notes)?.into_matrix(notes)?;
    let (rows, columns, mut vector) = (matrix.rows(), matrix.columns(), Vec::new());
    ensure!(
        rows == 1 || columns == 1,
        "a vector is one row or one column, and this is {rows}×{columns}{}",
        if columns == 2 { " (a single column needs decimal points, not commas)" } else { "" }
    );
    let matrix = matrix.into_dense()?;
    reserve(&mut vector, rows * columns)?;
    vector.extend(matrix.as_slice());
    notes.insert(0, format!("read a vector of {} values", vector.len()));
    Ok(vector)
}
