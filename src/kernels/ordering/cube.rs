//! Bounding boxes, and Morton keys within them.

use bytemuck::{Pod, Zeroable};

use super::curve::Curve;
use crate::Result;
use crate::affinity::Team;

/// A box with sides along the axes.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Bounds {
    pub low: [f64; 3],
    pub high: [f64; 3],
}

impl Bounds {
    const EMPTY: Self = Self { low: [f64::INFINITY; 3], high: [f64::NEG_INFINITY; 3] };

    #[inline(always)]
    pub fn of(points: impl IntoIterator<Item = [f64; 3]>) -> Self {
        Self::union(points.into_iter().map(|point| Self { low: point, high: point }))
    }

    /// Of `position(index)` for each index below `len`.
    pub fn on_team(
        team: &Team,
        len: usize,
        position: impl Fn(usize) -> [f64; 3] + Sync,
    ) -> Result<Self> {
        Ok(Self::union(team.region(|worker| Self::of(worker.share(len).map(&position)))?))
    }

    #[inline(always)]
    fn union(boxes: impl IntoIterator<Item = Self>) -> Self {
        let mut all = Self::EMPTY;
        for other in boxes {
            for axis in 0..3 {
                all.low[axis] =
                    if other.low[axis] < all.low[axis] { other.low[axis] } else { all.low[axis] };
                all.high[axis] = if other.high[axis] > all.high[axis] {
                    other.high[axis]
                } else {
                    all.high[axis]
                };
            }
        }
        all
    }

    #[inline(always)]
    pub fn centre(&self) -> [f64; 3] {
        [0, 1, 2].map(|axis| 0.5 * (self.low[axis] + self.high[axis]))
    }

    /// The longest side.
    #[inline(always)]
    pub fn extent(&self) -> f64 {
        (0..3).map(|axis| self.high[axis] - self.low[axis]).fold(0.0, f64::max)
    }
}

/// A cube cut into 2^`levels` cells along each axis.
#[derive(Clone, Copy, Debug)]
pub struct Grid {
    origin: [f64; 3],
    cells_per_length: f64,
    last_cell: u32,
}

impl Grid {
    /// The cells have power-of-two sizes and lie on multiples of them, so they stay where they are
    /// while the points and their bounds move.
    pub fn around(bounds: &Bounds, levels: u32) -> Self {
        let half = bounds.extent().max(1e-290).log2().ceil().exp2();
        let origin = bounds.low.map(|low| low - low.rem_euclid(half));
        Self {
            origin,
            cells_per_length: f64::from(1u32 << levels) / (2.0 * half),
            last_cell: (1 << levels) - 1,
        }
    }

    /// The place of a point's cell on the Morton curve: three bits for each level.
    #[inline(always)]
    pub fn morton_key(&self, point: [f64; 3]) -> u64 {
        let cell = |axis: usize| {
            (((point[axis] - self.origin[axis]) * self.cells_per_length) as u32).min(self.last_cell)
        };
        Curve::Morton.key_3d([cell(0), cell(1), cell(2)])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_interleave_the_bits_of_the_cells() {
        let grid = Grid::around(&Bounds { low: [0.0; 3], high: [1048576.0; 3] }, 21);
        assert_eq!(grid.morton_key([1.0, 0.0, 0.0]), 0b100);
        assert_eq!(grid.morton_key([0.5, 2.5, 3.5]), 0b011_001);
        assert_eq!(grid.morton_key([0.0, 0.0, 1048576.0 + 128.0]), 1 << 60 | 1 << 21);
    }
}
