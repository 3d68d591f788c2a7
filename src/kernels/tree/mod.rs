//! The tree under gravity and under any other law: the build, the groups that share a walk, the
//! balancers, and the points that ranks trade.
//!
//! Its shape depends on positions and weights alone. What else a cell holds lies in tables beside it.

pub mod balance;
pub mod build;
mod cost;
pub mod descent;
pub mod essential;
pub mod grouping;
pub mod pieces;
pub mod program;

use bytemuck::{Pod, Zeroable};

pub use balance::{Balance, Work};
pub use cost::{Cost, Phases};

use crate::Result;
use crate::error::require;

/// Leaves room for the tree's node numbers in 32 bits.
pub const MAX_BODIES: usize = 1 << 31;

/// The squares of larger values would overflow.
pub const LARGEST_VALUE: f64 = 1e150;

/// What the tree needs of a body, or of a whole cell. Under another law, the mass is a weight.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Point {
    pub position: [f64; 3],
    pub mass: f64,
}

/// The arithmetic of the group walk's interactions. Positions and velocities are always `f64`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Precision {
    /// `f32` offsets from the group's centre. Under gravity, a body with a very close neighbour
    /// falls back to `f64`.
    #[default]
    Mixed,
    /// `f64` throughout.
    F64,
}

#[inline]
pub fn is_usable(vector: [f64; 3]) -> bool {
    vector.iter().all(|value| value.abs() <= LARGEST_VALUE)
}

pub fn require_room(points: usize) -> Result<()> {
    require!(points <= MAX_BODIES, "one process holds at most {MAX_BODIES} bodies, not {points}");
    Ok(())
}
