//! What several benchmarks use.

pub mod inputs;
pub mod locality;
pub mod papers;
pub mod particles;
pub mod sample;
pub mod tree;
