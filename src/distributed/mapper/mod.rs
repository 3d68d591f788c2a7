//! Which rank owns what.

mod bisection;
mod graph;
mod rows;

pub use bisection::{Bisection, Sample};
pub use graph::partition;
pub use rows::BlockRows;
