//! What several kernels use: orderings, the cache simulator, and ways to share out work.

pub mod cache;
pub mod norms;
pub mod ordering;
pub mod ranges;
pub mod reduction;
pub mod stealing;
pub mod tickets;
