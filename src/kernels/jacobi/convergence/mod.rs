//! Residuals, and the tests that end a solve.

mod squares;
mod stagnation;
mod stopping;

pub use squares::{Distance, Squares};
pub use stagnation::Plateau;
pub use stopping::{Goal, Log, Outcome, SCALED_SLACK, Summary, Verdict, stalled};
