//! What the benchmarks of memory locality share.

mod simulation;

pub use simulation::{CacheModel, CacheOption};
