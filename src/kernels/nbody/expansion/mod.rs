//! Multipole and local expansions, for errors so small that monopoles would be slow.
//!
//! They are Taylor series in x, y and z. Spherical harmonics could not describe softened
//! gravity. Every length in them is a ratio below 1, so no power leaves the range of `f32`.

pub mod accuracy;
pub mod local;
pub mod multipoles;
mod terms;
