//! `--simulate`: the machine that a study runs on, real or not.

pub(super) mod host;

use std::rc::Rc;

use anyhow::{Context, Result, bail, ensure};
use itertools::Itertools;

use super::placement::PlacementOptions;
use super::topology;
use crate::affinity::{Topology, parse_cpu_list};
use crate::distributed::Ranks;
use crate::harness::Scale;
use crate::harness::plan::{Plan, Rates, SimulatedMachine};
use crate::record::Machine;
use host::Host;

/// The cores of `ideal`, unless more threads are asked for: as many as a Xeon Phi has threads.
const IDEAL_CORES: usize = 240;
/// The memory of a machine whose description gives none.
const ASSUMED_BYTES_PER_CORE: u64 = 2 << 30;
/// Keeps virtual times far from zero and from overflow.
const RATES: std::ops::RangeInclusive<f64> = 1e-3..=1e9;
const RATE_NAMES: &str = "core_gflops, core_throughput, node_gbytes_per_second, \
    core_gbytes_per_second, core_latency_ns, l3_latency_ns, package_latency_ns, far_latency_ns, \
    slow_cpu";

/// The machine that the cases of a study run on.
pub struct Target {
    pub topology: Topology,
    /// Whether it is another real machine, for which the study is only planned.
    pub is_elsewhere: bool,
    pub simulated: Option<Rc<SimulatedMachine>>,
    /// The simulated machine's name, with the rates that the user set.
    label: Option<String>,
}

impl Target {
    pub fn real(topology: Topology, is_elsewhere: bool) -> Self {
        Self { topology, is_elsewhere, simulated: None, label: None }
    }

    /// An empty plan for it.
    pub fn plan(&self) -> Result<Plan> {
        match self.is_elsewhere {
            true => Ok(Plan::default()),
            false => Plan::new(&self.topology, self.simulated.clone()),
        }
    }

    /// What problems are sized by.
    pub fn scale(&self) -> Scale {
        let (here, nodes) = (Scale::of(&self.topology), self.topology.numa_nodes());
        if self.is_elsewhere {
            let assumed = ASSUMED_BYTES_PER_CORE * self.topology.cores() as u64;
            let memory = self.topology.memory_bytes().unwrap_or(assumed);
            return Scale {
                memory_nodes: nodes,
                memory,
                node_memory: memory / nodes as u64,
                ..here
            };
        }
        match self.simulated {
            Some(_) => Scale { memory_nodes: nodes, is_simulated: true, ..here },
            None => here,
        }
    }

    /// Its `machine.json`. The real CPUs' governor and quota do not apply to simulated ones.
    pub fn machine(&self) -> Machine {
        let real = Machine::detect(&self.topology);
        match self.label.clone() {
            None => real,
            simulated => Machine { simulated, governor: None, cpu_quota: None, ..real },
        }
    }
}

#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Virtual time")]
pub struct SimulationOptions {
    /// Run in virtual time on ideal, host, phi, an hwloc XML file or an hwloc synthetic string
    #[arg(long, value_name = "MACHINE", conflicts_with = "counters")]
    simulate: Option<String>,

    /// Replace rates of that machine, as core_gflops=30,far_latency_ns=400,core_throughput=1:1.3
    #[arg(long, value_name = "LIST", value_delimiter = ',', requires = "simulate")]
    rates: Vec<String>,
}

impl SimulationOptions {
    pub fn is_on(&self) -> bool {
        self.simulate.is_some()
    }

    /// `here` is the real machine.
    pub fn target(&self, here: Topology, placement: &PlacementOptions) -> Result<Target> {
        let Some(name) = self.simulate.clone() else {
            return Ok(Target::real(here, false));
        };
        ensure!(Ranks::world().count() == 1, "--simulate models one process, not several ranks");
        let topology = match &*name {
            "host" => here.clone(),
            "ideal" => here.with_cores(IDEAL_CORES.max(placement.most_threads_named())),
            other => topology::named(other)
                .context("--simulate takes ideal, host, phi, an XML file or a synthetic string")?,
        };
        let mut rates = default_rates(&name, &Host(&here))?;
        for setting in &self.rates {
            set(&mut rates, setting, &topology).with_context(|| format!("--rates {setting}"))?;
        }
        let label = match self.rates.join(", ") {
            none if none.is_empty() => name.clone(),
            set => format!("{name} with {set}"),
        };
        let real_cpu = (name != "host").then(|| here.cpus()[0].id);
        let machine = SimulatedMachine::new(name, topology.clone(), rates, real_cpu);
        Ok(Target {
            simulated: Some(machine.into()),
            label: Some(label),
            ..Target::real(topology, false)
        })
    }
}

fn default_rates(name: &str, host: &Host) -> Result<Rates> {
    let peak = host.core_gflops()?;
    let with_latencies = |[core, l3, package, far]: [f64; 4]| Rates {
        core_gflops: peak,
        host_core_gflops: peak,
        core_throughput: vec![1.0],
        node_gbytes_per_second: None,
        core_gbytes_per_second: None,
        core_latency_ns: core,
        l3_latency_ns: l3,
        package_latency_ns: package,
        far_latency_ns: far,
        slow_cpu: Default::default(),
    };
    Ok(match name {
        "ideal" => with_latencies([0.0; 4]),
        // A 5110P's clock and vectors, and one thread's issue in every other cycle. The rest is assumed.
        "phi" => Rates {
            core_gflops: 16.8,
            core_throughput: vec![0.5, 1.0],
            node_gbytes_per_second: Some(160.0),
            core_gbytes_per_second: Some(5.0),
            ..with_latencies([25.0, 250.0, 250.0, 250.0])
        },
        "host" => {
            let [core, node] = host.bandwidths()?.map(Some);
            Rates {
                core_throughput: host.core_throughput(peak)?,
                node_gbytes_per_second: node,
                core_gbytes_per_second: core,
                ..with_latencies(host.latencies()?)
            }
        }
        _ => Rates {
            core_throughput: vec![1.0, 1.25],
            node_gbytes_per_second: Some(100.0),
            ..with_latencies(host.latencies()?)
        },
    })
}

fn set(rates: &mut Rates, setting: &str, topology: &Topology) -> Result<()> {
    let (name, value) = setting.split_once('=').context("expected NAME=VALUE")?;
    let rate = |text: &str| {
        let rate = text.trim().parse().ok().filter(|rate| RATES.contains(rate));
        rate.with_context(|| format!("`{text}` is not a number from 0.001 to 1e9"))
    };
    let limit = || (value != "none").then(|| rate(value)).transpose();
    let latency = || if value.parse() == Ok(0.0) { Ok(0.0) } else { rate(value) };
    match name.trim() {
        "core_gflops" => rates.core_gflops = rate(value)?,
        "core_throughput" => rates.core_throughput = value.split(':').map(rate).try_collect()?,
        "node_gbytes_per_second" => rates.node_gbytes_per_second = limit()?,
        "core_gbytes_per_second" => rates.core_gbytes_per_second = limit()?,
        "core_latency_ns" => rates.core_latency_ns = latency()?,
        "l3_latency_ns" => rates.l3_latency_ns = latency()?,
        "package_latency_ns" => rates.package_latency_ns = latency()?,
        "far_latency_ns" => rates.far_latency_ns = latency()?,
        "slow_cpu" => {
            let (cpus, share) = value.split_once(':').context("expected CPU:SHARE, as 5:0.8")?;
            let share = rate(share)?;
            ensure!(share <= 1.0, "the share of the usual speed is at most 1");
            for id in parse_cpu_list(cpus)? {
                let is_there = topology.cpus().iter().any(|cpu| cpu.id == id);
                ensure!(is_there, "the simulated machine has no CPU {id}");
                rates.slow_cpu.insert(id, share);
            }
        }
        other => bail!("there is no rate `{other}`; choose from {RATE_NAMES}"),
    }
    Ok(())
}
