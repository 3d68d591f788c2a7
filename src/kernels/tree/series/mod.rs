//! The fast multipole method: multipole and local expansions of softened potentials, and the dual
//! tree walk that applies them. Gravity at small errors and vortex elements share it.
//!
//! They are Taylor series in x, y and z, since spherical harmonics cannot describe a softened
//! potential. Every length in them is a ratio below 1, so no power leaves the range of `f32`.

pub mod accuracy;
pub mod dual;
pub mod export;
mod local;
pub mod multipoles;
mod reach;
pub mod remote;
mod separation;
mod terms;
mod upward;
