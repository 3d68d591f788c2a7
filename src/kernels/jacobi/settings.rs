//! The choices for a solve.

use super::jitter::Jitter;
use crate::simd::Isa;

/// How threads keep in step. All but `Async` give the iterates of sequential Jacobi.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Variant {
    /// No barrier: a thread takes each block of x when its owner's flag shows it ready.
    #[default]
    Relaxed,
    /// One barrier an iteration.
    Sync,
    /// No waiting: threads read whatever is there.
    Async,
    /// Two parallel regions an iteration.
    Direct,
    /// Each pass over a triangle of A serves two iterations. Dense systems only.
    Paired,
    /// Each pass over a sparse A serves several iterations. Where A is dense, or its rows reach too
    /// far for the caches, this is `Relaxed`.
    Wavefront,
}

/// The choices for a solve. Start from the default and set fields.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The synchronisation.
    pub variant: Variant,
    /// The iterations to do, or with a tolerance the most allowed. 100 by default.
    pub iterations: u64,
    /// Stop at the first iterate whose ‖b − Ax‖₂/‖b‖₂ is at most this, and at most 100 times this
    /// once each row of the system is divided by its diagonal entry.
    pub tolerance: Option<f64>,
    /// The instruction set.
    pub isa: Isa,
    pub(crate) jitter: Jitter,
}

impl Default for Settings {
    fn default() -> Self {
        let (variant, isa, jitter) = Default::default();
        Self { variant, iterations: 100, tolerance: None, isa, jitter }
    }
}
