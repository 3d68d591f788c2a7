//! Brings the centre of a model of equal masses to rest at the origin.

use std::iter::Sum;

use bytemuck::{Pod, Zeroable};

use crate::data::Body;

/// Leaves 63 bits above the point, where 2⁴⁰ bodies within 2²⁰ of the origin need 60.
const UNIT: f64 = (1u128 << 64) as f64;

/// Sums of positions and of velocities. They are in fixed point, and so the same in any order.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Moments([[i128; 3]; 2]);

impl Moments {
    pub fn of(body: &Body) -> Self {
        Self(
            [body.position, body.velocity].map(|vector| vector.map(|value| (value * UNIT) as i128)),
        )
    }

    /// Centres some of the `count` bodies that have these moments.
    pub fn centre(&self, bodies: &mut [Body], count: usize) {
        let [position, velocity] =
            self.0.map(|sums| sums.map(|sum| sum as f64 / UNIT / count as f64));
        for body in bodies {
            for axis in 0..3 {
                body.position[axis] -= position[axis];
                body.velocity[axis] -= velocity[axis];
            }
        }
    }
}

impl Sum for Moments {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::zeroed(), |Self(a), Self(b)| {
            Self([0, 1].map(|kind| [0, 1, 2].map(|axis| a[kind][axis] + b[kind][axis])))
        })
    }
}
