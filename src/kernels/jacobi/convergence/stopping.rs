//! When a solve ends, and the record of how it got there.

use super::squares::{Distance, Squares};
use super::stagnation::{Plateau, has_stalled};
use crate::Result;
use crate::error::require;
use crate::kernels::jacobi::settings::Settings;

/// Residuals may grow by many powers of ten and still converge, so a solve is given up only here,
/// which leaves its squares and its iterate finite.
const DIVERGENCE_LIMIT: f64 = 1e100;
/// A solve that runs out of iterations above this residual, and rising, is called divergent.
const RISING_LIMIT: f64 = 1e6;
/// The residual scaled by the diagonal may be this many tolerances. That leaves the verdict to the
/// plain residual unless some rows are far larger than others.
pub const SCALED_SLACK: f64 = 100.0;
/// The relative error that x may gain when it is scaled back into subnormal numbers.
const MOST_LOSS: f64 = 2.5e-13;
/// Residuals kept for each doubling of the iteration count.
const SAMPLES_PER_DOUBLING: u64 = 16;

/// How a solve ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// The residual reached the tolerance.
    Converged,
    /// All the iterations allowed were done.
    IterationLimit,
    /// The residual grew without bound.
    Diverged,
    /// Rounding errors keep the residual above the tolerance, and more iterations would not help.
    Stalled,
}

/// How a solve went.
#[derive(Clone, Debug)]
pub struct Summary {
    /// Why it ended.
    pub outcome: Outcome,
    /// The number of the iterate returned; for `Async`, the fewest sweeps that any row had.
    pub iterations: u64,
    /// The same for each thread's rows.
    pub iterations_by_thread: Vec<u64>,
    /// The relative residual at some iterations; for `Async`, as the sweeps saw it in passing.
    /// With a tolerance, the last entry is that of the solution.
    pub history: Vec<(u64, f64)>,
    /// The iterations averaged over the rows.
    pub(crate) mean_iterations: f64,
}

/// When to stop.
#[derive(Clone, Copy, Debug)]
pub struct Goal {
    pub iterations: u64,
    /// Without one, threads do not exchange residuals at all.
    pub tolerance: Option<f64>,
}

impl Goal {
    pub fn of(settings: &Settings) -> Self {
        Self { iterations: settings.iterations, tolerance: settings.tolerance }
    }

    /// A whole solve by `iterate`, which starts from zero and also tells what its x loses when it
    /// is scaled back. Divergence is an outcome, not an error.
    pub fn solve(
        self,
        mut iterate: impl FnMut(Self) -> Result<(Summary, Distance)>,
    ) -> Result<Summary> {
        let (mut summary, mut loss) = iterate(self)?;
        if self.tolerance.is_none()
            && summary.history.iter().any(|&(_, residual)| has_blown_up(residual))
        {
            // A fixed count does not watch the residual. Watch it now, to stop before the overflow.
            (summary, loss) = iterate(Self { tolerance: Some(f64::NEG_INFINITY), ..self })?;
        }
        if summary.outcome == Outcome::IterationLimit && is_diverging(&summary.history) {
            summary.outcome = Outcome::Diverged;
        }
        // A divergent x that was large from the start overflows sooner. Return an earlier one.
        let mut iterations = summary.iterations;
        while summary.outcome == Outcome::Diverged && loss.is_infinite() && iterations > 0 {
            iterations /= 2;
            (summary, loss) = iterate(Self { iterations, ..self })?;
            summary.outcome = Outcome::Diverged;
        }
        require_representable(loss).map(|()| summary)
    }

    /// The verdict, if the solve ends at iterate `k`.
    pub fn judge(self, k: u64, squares: Squares) -> Option<Verdict> {
        let [residual, scaled] = [squares.plain(), squares.scaled()].map(f64::sqrt);
        let meets = |tolerance: f64| residual <= tolerance && scaled <= SCALED_SLACK * tolerance;
        let outcome = if self.tolerance.is_some_and(meets) {
            Outcome::Converged
        } else if has_blown_up(residual) {
            Outcome::Diverged
        } else if k >= self.iterations {
            Outcome::IterationLimit
        } else {
            return None;
        };
        Some((outcome, residual))
    }

    /// Whether iterate `k`, which did not end the solve, is to be tested by [`stalled`].
    /// A fixed count that is watched only for overflow never is.
    #[inline]
    pub fn may_stall(self, plateau: &mut Plateau, k: u64, squares: Squares) -> bool {
        self.tolerance >= Some(0.0) && plateau.is_reached(k, squares)
    }
}

/// An outcome, and the residual that decided it.
pub type Verdict = (Outcome, f64);

/// The verdict, if iterate `k` has `moved` so little that rounding allows no more.
pub fn stalled(k: u64, squares: Squares, moved: Distance) -> Option<Verdict> {
    has_stalled(k, squares, moved).then(|| (Outcome::Stalled, squares.plain().sqrt()))
}

fn has_blown_up(residual: f64) -> bool {
    residual.is_nan() || residual > DIVERGENCE_LIMIT
}

/// Whether a history of (iteration, residual) ends large and rising.
fn is_diverging(history: &[(u64, f64)]) -> bool {
    let Some(&(end, last)) = history.last() else { return false };
    last > RISING_LIMIT
        && history.iter().take_while(|&&(k, _)| k <= end / 2).all(|&(_, earlier)| earlier < last)
}

/// What one thread records of a solve.
#[derive(Debug, Default)]
pub struct Log {
    /// The iterate that is the answer; in an asynchronous solve, this thread's sweeps.
    pub iterations: u64,
    /// On the answer, if the solve watched its residual.
    pub verdict: Option<Verdict>,
    /// This thread's share of the squared residual, at some iterations.
    pub squares: Vec<(u64, f64)>,
}

impl Log {
    /// Keeps the residual of early iterates, of ever fewer later ones, and of the last.
    pub fn note(&mut self, goal: Goal, k: u64, squares: Squares) {
        let spacing = 1 << (k / SAMPLES_PER_DOUBLING).checked_ilog2().unwrap_or(0);
        if k.is_multiple_of(spacing) || k + 1 == goal.iterations {
            self.squares.push((k, squares.plain()));
        }
    }

    /// Ends with the verdict on a watched residual, or without one at the fixed count.
    pub fn end(self, iterations: u64, verdict: Option<Verdict>) -> Self {
        Self { iterations, verdict, ..self }
    }

    pub fn outcome(&self) -> Outcome {
        self.verdict.map_or(Outcome::IterationLimit, |(outcome, _)| outcome)
    }
}

/// Refuses a solution that f64 cannot hold. `loss` is what scaling it back does to it.
fn require_representable(loss: Distance) -> Result<()> {
    require!(
        !loss.is_infinite(),
        "the solution overflows f64, whose largest number is 1.8e308; scale the right-hand side down"
    );
    require!(
        !loss.exceeds(MOST_LOSS),
        "the solution underflows f64, which keeps under 12 digits below 1e-311; scale the right-hand side up"
    );
    Ok(())
}
