//! Dense rows, and their sweeps.

mod paired;
mod rows;

pub use paired::PairedRows;
pub use rows::{DenseRows, FillRow, flag_groups};
