//! The error tolerance of a walk, and the test of whether it was tight enough.
//!
//! The tolerance is relative to the acceleration, which is only estimated before the walk. Where
//! pulls nearly cancel, the true one is far smaller. So a body whose result is well below the
//! estimate walks again with a tighter tolerance, until the two agree.

use crate::kernels::tree::build::node::squared_distance;

/// An acceleration below this part of the sum of the pulls counts as zero.
pub const NEGLIGIBLE: f64 = 1e-5;
/// Where pulls cancel, the first walk takes the acceleration to be this part of their sum.
const CANCELLED: f64 = 0.05;
/// How far an estimate may exceed the result.
const OVERESTIMATE: f64 = 3.0;
/// Each walk aims at an error this many times smaller. The errors of cells on a sheet all add up,
/// and there are more of smaller cells, so each cell's must fall by the square of this.
const STEP: f64 = 4.0;

#[derive(Clone, Copy)]
pub struct Tolerance {
    /// The acceleration to which each cell's error is relative.
    pub reference: f64,
    /// The least result for which this tolerance was tight enough.
    least: f64,
    negligible: f64,
}

impl Tolerance {
    /// From an estimate of the acceleration, and of the sum of the pulls' sizes.
    #[inline(always)]
    pub fn new(acceleration: f64, pull: f64) -> Self {
        let [reference, least] =
            [acceleration, acceleration / OVERESTIMATE].map(|size| size.max(CANCELLED * pull));
        Self { reference, least, negligible: NEGLIGIBLE * pull }
    }

    /// How far the pulls seem to cancel. Above zero another walk is likely, and the more so the
    /// higher it is.
    pub fn cancellation(acceleration: f64, pull: f64) -> f64 {
        CANCELLED - acceleration / pull
    }

    /// A result below this calls for another walk. None would help an estimate that is not finite.
    #[inline(always)]
    pub fn least_result(self) -> f64 {
        if self.least > self.negligible && self.least.is_finite() { self.least } else { 0.0 }
    }

    pub fn tighter(self) -> Self {
        Self { reference: self.reference / (STEP * STEP), least: self.least / STEP, ..self }
    }
}

#[inline(always)]
pub fn is_below(acceleration: [f64; 3], size: f64) -> bool {
    squared_distance(acceleration, [0.0; 3]) < size * size
}
