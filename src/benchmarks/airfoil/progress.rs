//! How the residual of a run falls, and whether it has stalled.

/// A first residual below this, for each unit of the mesh's width, is that of a steady flow.
const STEADY_START: f64 = 1e-12;
/// A residual is a new low if it is under this share of the last low.
const GAIN: f64 = 0.99;
/// A wave crosses about a cell in an iteration, and a mesh is about √nodes cells wide. A flow that
/// settles has a new low within far fewer than this many crossings.
const CROSSINGS: usize = 100;
/// Lift and drag hardly change below this residual.
const SETTLED: f64 = 1e-3;
/// A residual that stalls below this is made of rounding errors.
const ROUNDING: f64 = 1e-11;

/// Residuals are shares of the first.
#[derive(Clone, Copy)]
pub struct Progress {
    pub iterations: usize,
    pub residual: f64,
    first: f64,
    /// The last low, and its iteration.
    low: (f64, usize),
    steady_start: f64,
    patience: usize,
}

impl Progress {
    pub fn new(nodes: usize, width: f64) -> Self {
        Self {
            iterations: 0,
            residual: 1.0,
            first: 0.0,
            low: (f64::INFINITY, 0),
            steady_start: STEADY_START * width,
            patience: CROSSINGS * nodes.isqrt(),
        }
    }

    /// Enters the norm of the next iteration's residual.
    pub fn add(&mut self, norm: f64) {
        self.iterations += 1;
        if self.iterations == 1 {
            self.first = norm;
        }
        self.residual = if self.first > self.steady_start { norm / self.first } else { 0.0 };
        if self.residual < GAIN * self.low.0 {
            self.low = (self.residual, self.iterations);
        }
    }

    /// Whether the last low is further back than the patience, and than half of the run.
    fn has_stalled(&self) -> bool {
        self.iterations - self.low.1 > self.patience.max(self.low.1)
    }

    /// Whether a run with this tolerance can gain nothing by going on.
    pub fn is_over(&self, tolerance: f64) -> bool {
        self.residual <= tolerance || self.has_stalled()
    }

    /// The iteration of the last low, if the flow has stalled short of `tolerance` or of settling.
    pub fn stalled_since(&self, tolerance: Option<f64>) -> Option<usize> {
        (self.has_stalled() && self.residual > tolerance.unwrap_or(SETTLED)).then_some(self.low.1)
    }

    /// Why the run has no answer, and what to do about it.
    pub fn shortfall(&self, tolerance: Option<f64>) -> Option<String> {
        let Self { iterations, residual, low: (low, since), .. } = *self;
        if self.stalled_since(tolerance).is_some() {
            let remedy = if low < ROUNDING {
                "rounding allows no less, so raise --tolerance"
            } else {
                "the flow does not settle, so try a lower --mach or --angle, or a smoother mesh"
            };
            return Some(format!(
                "the residual has stalled at {residual:.2e}, with no new low from iteration {since} to {iterations}; {remedy}"
            ));
        }
        let tolerance = tolerance.filter(|&tolerance| residual > tolerance)?;
        let remedy = if iterations - since > iterations.max(self.patience) / 10 {
            format!(
                "it has had no new low since iteration {since}, and may have stalled; try a lower --mach or --angle, a smoother mesh, or more --iterations"
            )
        } else {
            "raise --iterations".into()
        };
        Some(format!(
            "the residual is {residual:.2e} after {iterations} iterations, above {tolerance:e}; {remedy}"
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// On a mesh whose patience is 1000 iterations.
    fn after(iterations: usize, norm: impl Fn(f64) -> f64) -> Progress {
        let mut progress = Progress::new(100, 1.0);
        (0..iterations).for_each(|iteration| progress.add(norm(iteration as f64)));
        progress
    }

    #[test]
    fn a_slow_and_wavy_fall_is_no_stall() {
        let progress = after(20_000, |at| (-at / 5000.0).exp() * (2.0 + (at / 50.0).cos()));
        assert!(!progress.is_over(1e-4) && progress.shortfall(None).is_none());
        assert!(progress.shortfall(Some(1e-4)).unwrap().ends_with("; raise --iterations"));
    }

    #[test]
    fn a_cycle_is_a_stall_with_a_tolerance_or_without() {
        let cycle = |at: f64| (-at / 20.0).exp() + 0.1 + 0.02 * at.sin();
        assert!(after(600, cycle).shortfall(Some(1e-4)).unwrap().contains("may have stalled"));
        let progress = after(1500, cycle);
        assert!(progress.is_over(1e-4));
        for tolerance in [None, Some(1e-4)] {
            assert!(progress.shortfall(tolerance).unwrap().contains("does not settle"));
        }
    }

    #[test]
    fn a_settled_flow_falls_short_only_of_a_tolerance_below_rounding() {
        let progress = after(1500, |at| (-at).exp().max(1e-14));
        assert!(progress.shortfall(None).is_none() && progress.shortfall(Some(1e-13)).is_none());
        assert!(progress.shortfall(Some(1e-20)).unwrap().contains("rounding"));
    }
}
