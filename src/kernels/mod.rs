//! The numerics. A kernel takes a team, its data and its workspace; it neither prints nor parses.

pub mod jacobi;
pub mod nbody;
pub mod ordering;
pub(crate) mod probes;
pub mod strassen;

pub(crate) mod cache;
pub(crate) mod dirichlet;
pub(crate) mod gemm;
pub(crate) mod moldyn;
pub(crate) mod norms;
pub(crate) mod particles;
mod ranges;
mod reduction;
pub(crate) mod scatter;
pub(crate) mod simd;
pub(crate) mod sph;
pub(crate) mod stealing;
mod tickets;

pub use simd::{Isa, Real};
