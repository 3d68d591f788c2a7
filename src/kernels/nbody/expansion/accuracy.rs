//! From the RMS error that is asked for to the settings that give it.
//!
//! The constants leave a margin on spheres, discs, rods, shells and lattices alike.

use super::terms::{ALL, Basis, HARMONIC, HARMONIC_PRODUCTS, MOST_ORDER};

/// For an error this large, monopoles are faster than series.
const LEAST_MONOPOLE_ERROR: f64 = 3e-3;
/// The bound on one cell's error, over the error asked. Few cells come near their bound.
const CELL_ERROR: f64 = 2.0;
/// With softening, and without.
const ORDERS_PER_DIGIT: [f64; 2] = [1.15, 1.3];

/// How far the series go, and how much each may err.
#[derive(Clone, Copy, Debug)]
pub struct Series {
    pub order: usize,
    /// The bound on one cell's error, as a part of the acceleration.
    pub tolerance: f64,
    /// Whether there is no softening, which spares most of the terms.
    pub is_harmonic: bool,
}

impl Series {
    /// `None` where monopoles will do. The speed is flat near the best order. An even one leaves out
    /// an odd moment first, whose errors do not add up along a rod or a sheet.
    pub fn for_error(error: f64, softening: f64) -> Option<Self> {
        let (tolerance, is_harmonic) = (CELL_ERROR * error, softening == 0.0);
        let half = 1.25 - ORDERS_PER_DIGIT[usize::from(is_harmonic)] / 2.0 * error.log10();
        let order = (2 * half.round() as usize).min(MOST_ORDER);
        (error < LEAST_MONOPOLE_ERROR).then_some(Self { order, tolerance, is_harmonic })
    }

    /// A cell's mass lies well within its radius, while a target may lie on that of its group. So
    /// the moments may stop sooner than the series does.
    pub fn moment_order(self) -> usize {
        self.order - 2
    }

    /// The terms that are kept of moments and of series, and the products of two of them.
    pub(super) fn bases(self) -> [&'static Basis; 2] {
        if self.is_harmonic { [&HARMONIC, &HARMONIC_PRODUCTS] } else { [&ALL, &ALL] }
    }

    /// The moments of a cell.
    pub fn moments(self) -> usize {
        self.bases()[0].count(self.moment_order())
    }

    /// The pairs of bodies that take about as long as one cell's series, and as one body's.
    pub fn pairs(self) -> [usize; 2] {
        let [terms, products] = self.bases().map(|basis| basis.count(self.order));
        [products + terms * self.order / 8, products]
    }
}
