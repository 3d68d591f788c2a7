//! What the benchmarks of memory locality share.

mod payoff;
mod simulation;
pub mod variants;

pub use payoff::Payoff;
pub use simulation::{CacheModel, CacheOption};
