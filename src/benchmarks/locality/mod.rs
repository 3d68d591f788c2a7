//! What the benchmarks of memory locality share.

mod payoff;
mod simulation;
pub mod variants;

pub use simulation::{CacheModel, CacheOption};
pub use variants::Orders;
