//! The numerics. A kernel takes a team, its data and its workspace; it neither prints nor parses.

pub mod jacobi;
pub(crate) mod locality;
pub(crate) mod mesh;
pub mod nbody;
pub(crate) mod probes;
pub(crate) mod product;
pub(crate) mod shared;
pub(crate) mod tree;

pub use self::product::strassen;
pub use self::shared::ordering;
pub use crate::simd::{Isa, Real, Vector};
