//! What several kernels use: norms, sums over threads, and ways to share out work.

pub mod last_level;
pub mod norms;
pub mod ranges;
pub mod reduction;
pub mod tickets;
