//! Eight points as a structure of arrays: the unit in which the group walk tests and lists its
//! sources.

use bytemuck::{Pod, Zeroable};

use crate::kernels::tree::point::Point;
use crate::simd::{Cpu, Lanes};

/// The points in a block, which is also the most children of a node, and the bits of a mask.
pub const BLOCK: usize = 8;

/// Spare lanes are massless.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct PointBlock {
    position: [[f64; BLOCK]; 3],
    mass: [f64; BLOCK],
}

impl PointBlock {
    /// The first eight of `points`.
    #[inline(always)]
    pub fn of(points: &[Point]) -> Self {
        let mut padded;
        let points = match points.first_chunk::<BLOCK>() {
            Some(points) => points,
            None => {
                padded = [Point::zeroed(); BLOCK];
                padded[..points.len()].copy_from_slice(points);
                &padded
            }
        };
        let mut block = Self::zeroed();
        for (lane, point) in points.iter().enumerate() {
            block.set(lane, point);
        }
        block
    }

    #[inline(always)]
    pub fn set(&mut self, lane: usize, point: &Point) {
        let [x, y, z] = &mut self.position;
        ([x[lane], y[lane], z[lane]], self.mass[lane]) = (point.position, point.mass);
    }

    #[inline(always)]
    pub fn get(&self, lane: usize) -> Point {
        Point { position: self.position.each_ref().map(|row| row[lane]), mass: self.mass[lane] }
    }

    /// The vectors that start at `lane`.
    #[inline(always)]
    pub fn position<C: Cpu>(&self, lane: usize) -> [C::f64s; 3] {
        let [x, y, z] = &self.position;
        [f64::load::<C>(&x[lane..]), f64::load::<C>(&y[lane..]), f64::load::<C>(&z[lane..])]
    }

    #[inline(always)]
    pub fn mass<C: Cpu>(&self, lane: usize) -> C::f64s {
        f64::load::<C>(&self.mass[lane..])
    }
}

/// The first lane of each SIMD vector in a block.
#[inline(always)]
pub fn vectors<C: Cpu>() -> impl Iterator<Item = usize> {
    (0..BLOCK / C::F64_LANES).map(|vector| vector * C::F64_LANES)
}
