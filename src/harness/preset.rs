//! The parts of `manycore bench`, and what they are sized by.

/// How thorough `manycore bench` is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Preset {
    /// Seconds: each case of quick once, at a tiny size, to see that all works
    Smoke,
    /// A few minutes on any machine
    Quick,
    /// More sizes, variants and repeats
    Full,
    /// The published Xeon Phi experiments, at their sizes
    Phi,
}

/// What a preset sizes its problems by. It is the same on every run on one machine.
#[derive(Clone, Copy, Debug)]
pub struct Scale {
    /// The cores that may be used.
    pub cores: usize,
    /// The NUMA nodes of those cores.
    pub cpu_nodes: usize,
    /// The NUMA nodes whose memory is allowed.
    pub memory_nodes: usize,
    /// The bytes that the machine and its limits allow this process in all.
    pub memory: u64,
    /// The bytes in all last-level caches together.
    pub cache: u64,
    /// Whether times are virtual. One real core then does the work of all.
    pub is_simulated: bool,
}

/// One part of a preset: a command line that a user could type, and what to vary under it.
#[derive(Clone, Debug)]
pub struct Study {
    /// What varies.
    pub axis: Axis,
    /// Separated by spaces, without `--threads` or `--affinity`.
    pub arguments: String,
}

/// What the suite varies in a study.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Axis {
    /// Thread counts from one to all, under the default policy.
    Threads,
    /// The policies, at the thread counts where they differ most.
    Affinity,
    /// Nothing: all CPUs, under the default policy.
    Fixed,
}

impl Axis {
    /// A study of these arguments along this axis.
    pub fn study(self, arguments: impl Into<String>) -> Study {
        Study { axis: self, arguments: arguments.into() }
    }
}
