//! The numerics. A kernel takes a team, its data and its workspace; it neither prints nor parses.

pub(crate) mod cache;
pub(crate) mod gemm;
pub mod jacobi;
pub(crate) mod locality;
pub(crate) mod mesh;
pub mod nbody;
pub mod ordering;
pub(crate) mod probes;
pub(crate) mod shared;
pub mod strassen;
pub(crate) mod tree;

pub use crate::simd::{Isa, Real, Vector};
