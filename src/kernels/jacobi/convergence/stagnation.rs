//! Tells a solve that rounding has stopped from one that converges slowly.
//!
//! Three things must hold. The residual has set no new low for half of the solve; it is as small
//! as the rounding errors of Ax; and x has stopped moving. Only the first is tested in every
//! iteration, and it needs nothing but the residual.

use super::squares::{Distance, Squares};

/// The fewest iterations between two measurements of x.
const SHORTEST_INTERVAL: u64 = 64;
/// Over such an interval, an x that only jitters moves by at most this many steps.
const JITTER_STEPS: f64 = 4.0;
/// The rounding error of a row, in units of ε·aᵢᵢxᵢ.
const ROW_ROUNDINGS: f64 = 16.0;
/// Rounding keeps alive an oscillation that decays by less than one rounding in each iteration.
/// So the slower the solve, the higher its floor: by one rounding for this many iterations.
const ITERATIONS_PER_ROUNDING: f64 = 8.0;
/// A bound on that, so that the growing x of a singular system never excuses its residual.
const MOST_ROUNDINGS: f64 = 1e5;

/// Watches the residual for a stretch without progress.
pub struct Plateau {
    least: Squares,
    /// The iteration at which x is next measured, unless the residual falls before.
    due: u64,
}

impl Default for Plateau {
    fn default() -> Self {
        Self { least: Squares([f64::INFINITY; 2]), due: SHORTEST_INTERVAL }
    }
}

impl Plateau {
    /// Takes the residual of iterate `k`, and says whether to measure how far x has moved.
    #[inline]
    pub fn is_reached(&mut self, k: u64, squares: Squares) -> bool {
        for (least, now) in self.least.0.iter_mut().zip(squares.0) {
            if now < *least {
                (*least, self.due) = (now, self.due.max(2 * k));
            }
        }
        let is_due = k >= self.due;
        if is_due {
            // An even interval finds an oscillating x in the same phase.
            self.due = k + (k / 4).max(SHORTEST_INTERVAL).next_multiple_of(2);
        }
        is_due
    }
}

/// Whether rounding is all that is left of the `residual` of iterate `k`, which is on a plateau.
/// `moved` is its distance from the iterate that was measured before.
pub fn has_stalled(k: u64, residual: Squares, moved: Distance) -> bool {
    let roundings = (ROW_ROUNDINGS + k as f64 / ITERATIONS_PER_ROUNDING).min(MOST_ROUNDINGS);
    residual.is_within(roundings * f64::EPSILON, moved.size)
        && moved.gap.is_within(JITTER_STEPS, residual)
}
