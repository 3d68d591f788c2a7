//! A cell's second moments, which tell how much its monopole errs.
//!
//! The errors of round cells are small and of either sign. Those of the cells along a sheet or a rod
//! are larger and all add up, so the spread of such cells is overstated, and they are opened sooner.

use crate::kernels::tree::point::Point;

const WEIGHT_OF_A_SHEET: f64 = 16.0;

pub struct Moments {
    centre: [f64; 3],
    /// Σ m·xx, yy, zz, xy, yz and zx.
    sums: [f64; 6],
}

impl Moments {
    #[inline(always)]
    pub fn about(centre: [f64; 3]) -> Self {
        Self { centre, sums: [0.0; 6] }
    }

    /// Returns the point's squared distance.
    #[inline(always)]
    pub fn add(&mut self, point: &Point) -> f64 {
        let [x, y, z] = [0, 1, 2].map(|axis| point.position[axis] - self.centre[axis]);
        for (sum, product) in self.sums.iter_mut().zip([x * x, y * y, z * z, x * y, y * z, z * x]) {
            *sum += point.mass * product;
        }
        x * x + y * y + z * z
    }

    /// Σ m·r² of a cell's children, weighted by how far from round they lie.
    #[inline(always)]
    pub fn spread_of_cells(&self) -> f64 {
        /// The anisotropy, from 0 for a ball to 1 for a rod, that chance gives, and that a sheet has.
        const CHANCE: f64 = 0.15;
        const SHEET: f64 = 0.25;
        self.weighted(|[xx, yy, zz, xy, yz, zx]| {
            let squares = xx * xx + yy * yy + zz * zz + 2.0 * (xy * xy + yz * yz + zx * zx);
            (1.5 * squares - 0.5 - CHANCE) / (SHEET - CHANCE)
        })
    }

    /// Σ m·r² of a leaf's bodies, weighted up if they lie in a plane. So few bodies are never
    /// round, so anisotropy says nothing here.
    #[inline(always)]
    pub fn spread_of_bodies(&self, count: usize) -> f64 {
        /// Fewer bodies lie near a plane by chance.
        const FEWEST: usize = 6;
        /// A ball's determinant is 1/27.
        const THIN: f64 = 1e-3;
        self.weighted(|[xx, yy, zz, xy, yz, zx]| {
            let determinant =
                xx * (yy * zz - yz * yz) - xy * (xy * zz - yz * zx) + zx * (xy * yz - yy * zx);
            if count < FEWEST { 0.0 } else { 1.0 - determinant / THIN }
        })
    }

    /// Σ m·r², times a weight that grows with `flatness`. That gets the moments scaled to a trace
    /// of 1, and returns 0 or less for a round cell, and 1 or more for a sheet.
    #[inline(always)]
    fn weighted(&self, flatness: impl Fn([f64; 6]) -> f64) -> f64 {
        let spread = self.sums[0] + self.sums[1] + self.sums[2];
        if !spread.is_normal() {
            return spread;
        }
        let inverse = 1.0 / spread;
        let flatness = flatness(self.sums.map(|sum| sum * inverse)).clamp(0.0, 1.0);
        spread * (1.0 + (WEIGHT_OF_A_SHEET - 1.0) * flatness)
    }
}
