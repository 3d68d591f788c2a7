//! What several benchmarks use.

pub mod inputs;
pub mod locality;
pub mod particles;
pub mod sample;
pub mod tree;
