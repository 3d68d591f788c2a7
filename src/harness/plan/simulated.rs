//! A simulated machine.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use serde::Serialize;
use serde_json::json;

use crate::affinity::hidden::{Bandwidths, Host, Model};
use crate::affinity::{Cpu, Topology};
use crate::record::{Simulated, fields};

/// Where threads poll: the most flops that a core may do while a signal is on its way, and the
/// widest ratio between its throughputs. Real machines stay within 1e5 and 8.
const MAX_FLOPS_PER_SIGNAL: f64 = 2e6;
const MAX_THROUGHPUT_RATIO: f64 = 16.0;

/// A limit at this multiple of a rate slows it by half a percent.
const FAR_LIMIT: f64 = 4.0;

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
    pub l3_gbytes_per_second: Option<f64>,
    pub link_gbytes_per_second: Option<f64>,
    /// What the real core reads from memory.
    pub host_gbytes_per_second: f64,
    pub core_latency_ns: f64,
    pub l3_latency_ns: f64,
    pub package_latency_ns: f64,
    pub far_latency_ns: f64,
    /// By CPU, the share of the usual speed at which its core works.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub slow_cpu: BTreeMap<usize, f64>,
}

impl Rates {
    /// Within a core, an L3 cache and a package, and between packages.
    pub fn with_latencies(self, nanoseconds: [f64; 4]) -> Self {
        let [core_latency_ns, l3_latency_ns, package_latency_ns, far_latency_ns] = nanoseconds;
        Self { core_latency_ns, l3_latency_ns, package_latency_ns, far_latency_ns, ..self }
    }

    /// With the limits of a core and of a node under which the model gives these measured GB/s: of
    /// a `lone` core, and of so many `cores` of one node together.
    pub fn with_reads(self, lone: f64, (cores, together): (usize, f64)) -> Self {
        // Reciprocal cubes add up. A limit that never showed is taken to be far off.
        let (lone, together, cores) = (lone.powi(-3), together.powi(-3), (cores as f64).powi(-3));
        let core = if cores < 1.0 { (lone - together) / (1.0 - cores) } else { lone };
        let core = core.clamp(lone / FAR_LIMIT.powi(3), lone);
        let node = (together - core * cores).max(together / FAR_LIMIT.powi(3));
        let [core_gbytes_per_second, node_gbytes_per_second] =
            [core, node].map(|cube| Some(cube.cbrt().recip()));
        Self { core_gbytes_per_second, node_gbytes_per_second, ..self }
    }
}

#[derive(Debug)]
pub struct SimulatedMachine {
    pub name: String,
    pub model: Model,
    rates: Rates,
}

impl SimulatedMachine {
    /// `here` is the real machine. Threads take turns on its first CPU, unless it is the one simulated.
    pub fn new(name: String, topology: Topology, rates: Rates, here: &Topology) -> Self {
        let real_cpu = (name != "host").then(|| here.cpus()[0].id);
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
            bandwidths: Bandwidths {
                core: rates.core_gbytes_per_second,
                l3: rates.l3_gbytes_per_second,
                link: rates.link_gbytes_per_second,
                node: rates.node_gbytes_per_second,
            },
            host: Some(Host {
                cache_bytes: Host::cache_of(here),
                memory: rates.host_gbytes_per_second,
                // Recent cores read about a byte from L3 for each operation of their peak.
                cache: rates.host_core_gflops,
            }),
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
}
