//! The error that a walk is allowed, and what happens when it was allowed too much.
//!
//! The allowance is a part of the acceleration, which is only estimated before the walk. Where pulls
//! nearly cancel, the true one is far smaller. So a body whose result belies the estimate walks again
//! with less, until its result bears the allowance out.

use crate::kernels::tree::build::node::squared_distance;

/// An acceleration below this part of the sum of the pulls counts as zero.
pub const NEGLIGIBLE: f64 = 1e-5;
/// Where pulls cancel, the first walk takes the acceleration to be this part of their sum.
const CANCELLED: f64 = 0.05;
/// How far an estimate may exceed the result.
const MISJUDGED: f64 = 3.0;
/// Each walk aims at an error this many times smaller. The errors of cells on a sheet all add up,
/// and there are more of smaller cells, so each cell's must fall by the square of this.
const STEP: f64 = 4.0;

#[derive(Clone, Copy)]
pub struct Allowance {
    /// The acceleration that each cell's error is a part of.
    pub for_a_cell: f64,
    /// The least result that bears it out.
    least: f64,
    negligible: f64,
}

impl Allowance {
    /// From an estimate of the acceleration, and of the sum of the pulls' sizes.
    #[inline(always)]
    pub fn new(acceleration: f64, pull: f64) -> Self {
        let [for_a_cell, least] =
            [acceleration, acceleration / MISJUDGED].map(|size| size.max(CANCELLED * pull));
        Self { for_a_cell, least, negligible: NEGLIGIBLE * pull }
    }

    /// Above zero, the pulls seem to cancel. The higher it is, the likelier is another walk.
    pub fn cancellation(acceleration: f64, pull: f64) -> f64 {
        CANCELLED - acceleration / pull
    }

    /// A result below this calls for another walk. None would help an estimate that is not finite.
    #[inline(always)]
    pub fn least_result(self) -> f64 {
        if self.least > self.negligible && self.least.is_finite() { self.least } else { 0.0 }
    }

    pub fn tighter(self) -> Self {
        Self { for_a_cell: self.for_a_cell / (STEP * STEP), least: self.least / STEP, ..self }
    }
}

#[inline(always)]
pub fn is_below(acceleration: [f64; 3], size: f64) -> bool {
    squared_distance(acceleration, [0.0; 3]) < size * size
}
