//! What several kernels use: orderings, the cache simulator, and ways to share out work.

pub mod cache;
pub mod last_level;
pub mod norms;
pub mod ordering;
pub mod ranges;
pub mod reduction;
pub mod stealing;
pub mod tickets;
