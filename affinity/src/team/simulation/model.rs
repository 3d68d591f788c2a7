//! The machine that a simulated team runs on.

use std::collections::BTreeMap;
use std::time::Duration;

use super::memory::{Bandwidths, Host};
use crate::{Cpu, Placement, Policy, Topology};

/// A machine's cores and signals.
#[derive(Clone, Debug)]
pub struct Model {
    /// Its CPUs.
    pub topology: Topology,
    /// The time that work takes at a core's full throughput, over the time that it takes here.
    pub slowdown: f64,
    /// A core's throughput with 1, 2, 3… busy threads. The last holds for any more.
    pub throughput: Vec<f64>,
    /// By core, the share of the usual speed at which it works, where that is not 1.
    pub slow_cores: BTreeMap<usize, f64>,
    /// The nanoseconds that a signal takes at each [`Distance`](crate::Distance).
    pub latency: [f64; 5],
    /// Its ways to memory.
    pub bandwidths: Bandwidths,
    /// The real core's. Without them, its own waits count as work.
    pub host: Option<Host>,
    /// The real CPU on which all threads run, one at a time; `None` if the placement's CPUs are real.
    pub real_cpu: Option<usize>,
    /// Stands in for the calling thread's CPU time, so that a test can say what work costs.
    pub fake_clock: Option<fn() -> Duration>,
}

impl Model {
    /// Cores like the real one, with signals and memory that take no time.
    pub fn ideal(topology: Topology, real_cpu: Option<usize>) -> Self {
        Self {
            topology,
            slowdown: 1.0,
            throughput: vec![1.0],
            slow_cores: BTreeMap::new(),
            latency: [0.0; 5],
            bandwidths: Bandwidths::default(),
            host: None,
            real_cpu,
            fake_clock: None,
        }
    }

    /// What a nanosecond of the real core's work takes a thread that has a core to itself.
    pub(super) fn time_scale(&self) -> f64 {
        self.slowdown / self.speed(1)
    }

    /// The CPU of each thread. Unpinned ones go where a scheduler would put them: a core each first.
    pub fn cpus_of(&self, placement: &Placement) -> Vec<Cpu> {
        let all = self.topology.cpus();
        let mut ids = placement.cpus().map(<[usize]>::to_vec).unwrap_or_else(|| {
            Policy::Scatter.assign(&self.topology, all.len()).expect("scatter pins its threads")
        });
        ids.retain(|id| placement.mask().binary_search(id).is_ok());
        let cpus = ids.iter().filter_map(|&id| all.iter().find(|cpu| cpu.id == id));
        cpus.cycle().take(placement.threads()).cloned().collect()
    }

    /// The speed of each of `busy` threads on one core.
    pub(super) fn speed(&self, busy: usize) -> f64 {
        self.throughput[busy.min(self.throughput.len()) - 1] / busy as f64
    }
}
