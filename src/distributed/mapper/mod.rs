//! Partitioners, which decide the rank that owns each body, mesh node or row.

mod bisection;
mod graph;
mod rows;

pub use bisection::{Bisection, Sample};
pub use graph::partition;
pub use rows::BlockRows;
