//! The metrics that the report reads.

use crate::kernels::jacobi::Outcome;
use crate::record::Metric;

pub const ITERATIONS: Metric<u64> = Metric::new("iterations");
pub const RESIDUAL: Metric<f64> = Metric::new("residual");
pub const OUTCOME: Metric<String> = Metric::new("outcome");
/// Iterations, each with its residual where that is finite.
pub const CONVERGENCE: Metric<Vec<(u64, Option<f64>)>> = Metric::new("convergence");

pub fn outcome_name(outcome: Outcome) -> &'static str {
    match outcome {
        Outcome::Converged => "converged",
        Outcome::IterationLimit => "iteration-limit",
        Outcome::Diverged => "diverged",
        Outcome::Stalled => "stalled",
    }
}
