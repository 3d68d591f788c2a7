//! How often the user asked for a case to run.

use serde::Serialize;

/// What the user asked of the runs of a case.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Repetition {
    pub repeats: Option<usize>,
    pub warmup: Option<usize>,
    /// Seconds.
    pub budget: Option<f64>,
}
