//! `--simulate`: the machine that a study runs on, real or not.

pub(super) mod host;
mod machines;
mod study;

use std::rc::Rc;

use anyhow::{Context, Result, bail, ensure};
use itertools::Itertools;

use super::placement::PlacementOptions;
use crate::affinity::{Topology, parse_cpu_list};
use crate::distributed::Ranks;
use crate::harness::Scale;
use crate::harness::plan::{Plan, Rates, SimulatedMachine};
use crate::record::Machine;

/// The memory of a machine whose description gives none.
const ASSUMED_BYTES_PER_CORE: u64 = 2 << 30;
/// Keeps virtual times far from zero and from overflow.
const RATES: std::ops::RangeInclusive<f64> = 1e-3..=1e9;
const RATE_NAMES: &str = "core_gflops, core_throughput, node_gbytes_per_second, \
    core_gbytes_per_second, l3_gbytes_per_second, link_gbytes_per_second, \
    core_latency_ns, l3_latency_ns, package_latency_ns, far_latency_ns, \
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
    /// Run in virtual time on ideal, host, phi, epyc, a study's folder, or an hwloc XML file or synthetic string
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
        let (topology, mut rates) = machines::named(&name, &here, placement.most_threads_named())?;
        for setting in &self.rates {
            set(&mut rates, setting, &topology).with_context(|| format!("--rates {setting}"))?;
        }
        let label = match self.rates.join(", ") {
            none if none.is_empty() => name.clone(),
            set => format!("{name} with {set}"),
        };
        let machine = SimulatedMachine::new(name, topology.clone(), rates, &here);
        Ok(Target {
            simulated: Some(machine.into()),
            label: Some(label),
            ..Target::real(topology, false)
        })
    }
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
        "l3_gbytes_per_second" => rates.l3_gbytes_per_second = limit()?,
        "link_gbytes_per_second" => rates.link_gbytes_per_second = limit()?,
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
