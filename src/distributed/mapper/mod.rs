//! Which rank owns what.

mod bisection;

pub use bisection::{Bisection, Sample};
