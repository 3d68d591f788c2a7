//! Seeded delays that stand in for system noise.

use std::time::Duration;

use crate::affinity::Worker;
use crate::data::random::Stream;

/// An exponentially distributed delay before each sweep of each thread.
#[derive(Clone, Copy, Debug, Default)]
pub struct Jitter {
    pub mean: Duration,
    pub seed: u64,
}

impl Jitter {
    /// The delay depends only on the seed, the thread and the sweep, so all variants meet the
    /// same noise. It counts as busy time, as an interruption would.
    #[inline]
    pub fn delay(self, worker: &Worker, sweep: u64) {
        if self.mean.is_zero() {
            return;
        }
        let uniform = Stream::new(self.seed, (worker.index() as u64) << 40 | sweep).uniform();
        worker.stall(self.mean.mul_f64(-(1.0 - uniform).ln()));
    }
}
