//! Which rank owns what.

mod bisection;
mod rows;

pub use bisection::{Bisection, Sample};
pub use rows::BlockRows;
