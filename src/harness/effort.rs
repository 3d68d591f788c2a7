//! A rough cost of a case, from which `--dry-run` estimates how long a study takes.

/// The seconds that a case is expected to take.
#[derive(Clone, Copy, Debug)]
pub struct Effort {
    /// One run.
    pub run: f64,
    /// Preparing the case and checking its result, once.
    pub set_up: f64,
}

/// How fast a team is taken to be.
#[derive(Clone, Copy, Debug)]
pub struct Pace {
    /// Its threads.
    pub threads: usize,
    /// The cores that they work on.
    pub cores: usize,
    /// The NUMA nodes of those cores.
    pub nodes: usize,
    /// The peak of them all, in `f64` operations a second.
    pub flops: f64,
    /// The bytes a second that they read from memory.
    pub bandwidth: f64,
}

impl Pace {
    /// The time of ordinary code that takes one core so many `seconds`, once the team shares it.
    pub fn scalar(self, seconds: f64) -> f64 {
        seconds / self.cores as f64
    }
}
