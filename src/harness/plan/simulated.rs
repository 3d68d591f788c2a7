//! A simulated machine.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use serde::Serialize;
use serde_json::json;

use crate::affinity::hidden::Model;
use crate::affinity::{Cpu, Placement, Topology};
use crate::data::memory::MemoryPolicy;
use crate::record::{Simulated, fields};

/// Where threads poll: the most flops that a core may do while a signal is on its way, and the
/// widest ratio between its throughputs. Real machines stay within 1e5 and 8.
const MAX_FLOPS_PER_SIGNAL: f64 = 2e6;
const MAX_THROUGHPUT_RATIO: f64 = 16.0;

/// All that the model takes as given. `None` is no limit.
#[derive(Clone, Debug, Serialize)]
pub struct Rates {
    /// The FMA peak in f64 of a simulated core, and of a real one.
    pub core_gflops: f64,
    pub host_core_gflops: f64,
    /// A core's throughput with 1, 2, 3… busy threads.
    pub core_throughput: Vec<f64>,
    pub node_gbytes_per_second: Option<f64>,
    pub core_gbytes_per_second: Option<f64>,
    pub core_latency_ns: f64,
    pub l3_latency_ns: f64,
    pub package_latency_ns: f64,
    pub far_latency_ns: f64,
    /// By CPU, the share of the usual speed at which its core works.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub slow_cpu: BTreeMap<usize, f64>,
}

#[derive(Debug)]
pub struct SimulatedMachine {
    pub name: String,
    pub model: Model,
    rates: Rates,
}

impl SimulatedMachine {
    /// Threads take turns on `real_cpu`, or else run on the CPUs that they simulate.
    pub fn new(name: String, topology: Topology, rates: Rates, real_cpu: Option<usize>) -> Self {
        let Rates { core_latency_ns, l3_latency_ns, package_latency_ns, far_latency_ns, .. } =
            rates;
        let slow = |cpu: &Cpu| Some((cpu.core, *rates.slow_cpu.get(&cpu.id)?));
        let model = Model {
            slow_cores: topology.cpus().iter().filter_map(slow).collect(),
            topology,
            slowdown: rates.host_core_gflops / rates.core_gflops,
            throughput: rates.core_throughput.clone(),
            latency: [
                core_latency_ns,
                l3_latency_ns,
                package_latency_ns,
                package_latency_ns,
                far_latency_ns,
            ],
            real_cpu,
            fake_clock: None,
        };
        Self { name, model, rates }
    }

    pub fn described(&self) -> Simulated {
        Simulated { machine: self.name.clone(), rates: fields(json!(self.rates)) }
    }

    /// Refuses rates at which threads that poll would hardly end. They really do all
    /// the work that fits in the virtual time for which another thread is held up.
    pub fn check_polling(&self) -> Result<()> {
        let throughputs = || self.rates.core_throughput.iter().copied();
        let (least, most) =
            (throughputs().fold(f64::MAX, f64::min), throughputs().fold(0.0, f64::max));
        ensure!(
            most <= MAX_THROUGHPUT_RATIO * least,
            "keep the values of core_throughput within a factor of {MAX_THROUGHPUT_RATIO}"
        );
        let gflops = self.rates.core_gflops * most;
        let longest = MAX_FLOPS_PER_SIGNAL / gflops;
        ensure!(
            self.model.latency.iter().all(|&latency| latency <= longest),
            "with cores of {gflops:.1} GFLOP/s, keep every latency within {longest:.1e} ns"
        );
        Ok(())
    }

    /// The least seconds in which memory can serve `bytes`, to threads that hold `held` bytes each.
    pub fn memory_seconds(
        &self,
        placement: &Placement,
        policy: &MemoryPolicy,
        bytes: f64,
        held: &[f64],
    ) -> f64 {
        let (cpus, all) = (self.model.cpus_of(placement), held.iter().sum::<f64>());
        let in_use = self.model.topology.caches().iter().filter(|cache| {
            cache.level > 1 && cpus.iter().any(|cpu| cache.cpus.binary_search(&cpu.id).is_ok())
        });
        // A sweep over more than the caches hold evicts each line before its next use.
        if all <= in_use.map(|cache| cache.bytes as f64).sum() {
            return 0.0;
        }
        let busiest = |part: &dyn Fn(usize) -> usize| {
            let mut shares = BTreeMap::<_, f64>::new();
            (0..)
                .zip(held)
                .for_each(|(at, held)| *shares.entry(part(at)).or_default() += held / all);
            shares.into_values().fold(0.0, f64::max)
        };
        let of_node = match policy {
            MemoryPolicy::Node(_) => 1.0,
            MemoryPolicy::Interleave => 1.0 / placement.nodes().len() as f64,
            _ => busiest(&|thread| cpus[thread].numa),
        };
        let limits = [
            (of_node, self.rates.node_gbytes_per_second),
            (busiest(&|thread| cpus[thread].core), self.rates.core_gbytes_per_second),
        ];
        let times = limits.into_iter().filter_map(|(share, rate)| Some(share / rate?));
        times.fold(0.0, f64::max) * bytes / 1e9
    }
}
