//! The points that a tree is built over, and the limits on their number and size.

use bytemuck::{Pod, Zeroable};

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

#[inline]
pub fn is_usable(vector: [f64; 3]) -> bool {
    vector.iter().all(|value| value.abs() <= LARGEST_VALUE)
}

pub fn require_room(points: usize) -> Result<()> {
    require!(points <= MAX_BODIES, "one process holds at most {MAX_BODIES} bodies, not {points}");
    Ok(())
}
