//! The parts of `manycore bench`, and what they are sized by.

use crate::affinity::Topology;
use crate::data::memory;

/// STREAM's rule: data that is to come from memory is this many times the caches.
const CACHE_MULTIPLE: u64 = 4;
/// A few cores of a virtual machine report their host's whole L3, and can keep little of it.
const MOST_BYTES_PER_CORE: u64 = 384 << 20;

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
    /// The bytes of the smallest of those nodes.
    pub node_memory: u64,
    /// The bytes in the caches of all levels together.
    pub cache: u64,
    /// Whether times are virtual. One real core then does the work of all.
    pub is_simulated: bool,
}

impl Scale {
    /// The CPUs of `topology`, with this machine's memory.
    pub(crate) fn of(topology: &Topology) -> Self {
        let nodes = memory::own_nodes();
        Self {
            cores: topology.cores(),
            cpu_nodes: topology.numa_nodes(),
            memory_nodes: nodes.len(),
            memory: memory::total(),
            node_memory: nodes.iter().map(|&node| memory::total_on(&[node])).min().unwrap_or(0),
            cache: topology.cache_bytes(),
            is_simulated: false,
        }
    }

    /// The cores that really do the work.
    pub fn working_cores(self) -> usize {
        if self.is_simulated { 1 } else { self.cores }
    }

    /// The bytes of a problem that has to come from memory.
    pub fn past_caches(self) -> u64 {
        // One real core has to stream it all, and the model needs no margin.
        let multiple = if self.is_simulated { 2 } else { CACHE_MULTIPLE };
        let most = (MOST_BYTES_PER_CORE * self.cores as u64).max(self.cache / 2 * 3);
        self.cache.saturating_mul(multiple).min(most)
    }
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
