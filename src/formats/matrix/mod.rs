//! Matrices and vectors. `content` tells the formats apart, and each has a module of its name.

mod array;
mod content;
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

use anyhow::Result;

pub use self::array::{Numbers, Wanted};
pub use self::content::{Content, Unpacked};
pub use self::sparse::check_filled;
pub use self::stored::StoredMatrix;
use crate::formats::file::{Notes, Source};

pub fn read(source: Source, notes: &mut Notes) -> Result<StoredMatrix> {
    let matrix = Content::of(source, Wanted::Matrix, notes)?.into_numbers(notes)?.into_matrix()?;
    let (rows, columns, nonzeros) = (matrix.rows(), matrix.columns(), matrix.nonzeros());
    notes.insert(0, format!("read {rows} rows of {columns} columns, with {nonzeros} nonzeros"));
    Ok(matrix)
}

pub fn read_vector(source: Source, notes: &mut Notes) -> Result<Vec<f64>> {
    let vector = Content::of(source, Wanted::Vector, notes)?.into_numbers(notes)?.into_vector()?;
    notes.insert(0, format!("read a vector of {} values", vector.len()));
    Ok(vector)
}
