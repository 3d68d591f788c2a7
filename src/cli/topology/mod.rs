//! `manycore topology`: what the machine is made of.

pub(super) mod map;

use std::path::Path;
use std::process::ExitCode;

use anyhow::{Context, Result};
use indicatif::HumanBytes;
use itertools::Itertools;
use serde_json::{Value, json};

use crate::affinity::{Cache, Cpu, Topology, cpu_quota, format_cpu_list};
use crate::data::memory;
use crate::harness::console::print;

const EXAMPLES: &str = "\
Examples:
  manycore topology
  manycore topology --topology 'package:2 numa:4 core:16 pu:2'";

/// Show the packages, NUMA nodes, caches and cores that this process may use
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    #[command(flatten)]
    machine: MachineOption,

    /// Print one line of JSON
    #[arg(long)]
    json: bool,
}

/// The machine to look at.
#[derive(Debug, clap::Args)]
#[command(about = None)]
pub(super) struct MachineOption {
    /// Another machine: phi, epyc, an hwloc XML file or an hwloc synthetic string
    #[arg(long, value_name = "MACHINE")]
    topology: Option<String>,
}

impl MachineOption {
    pub fn load(&self) -> Result<Topology> {
        self.other()?.map_or_else(|| Ok(Topology::detect()?), Ok)
    }

    /// The machine that was named, if one was.
    pub fn other(&self) -> Result<Option<Topology>> {
        let named = self.topology.as_deref().map(named).transpose();
        named.context("--topology takes phi, epyc, an XML file or a synthetic string")
    }
}

pub(super) fn named(name: &str) -> Result<Topology> {
    // A file that is missing should be reported as one.
    let is_file = Path::new(name).exists() || !name.contains([':', ' ']) || name.ends_with(".xml");
    Ok(match name {
        "phi" => Topology::phi(),
        "epyc" => Topology::epyc(),
        file if is_file => Topology::from_xml(file)?,
        description => Topology::from_synthetic(description)?,
    })
}

pub fn run(options: Options) -> Result<ExitCode> {
    let topology = options.machine.load()?;
    let is_here = options.machine.topology.is_none();
    let (quota, memory) = (cpu_quota().filter(|_| is_here), is_here.then(memory::allowed_nodes));
    print(&match options.json {
        true => format!("{}\n", to_json(&topology, quota, memory)),
        false => describe(&topology, quota, memory),
    })?;
    Ok(ExitCode::SUCCESS)
}

fn describe(topology: &Topology, quota: Option<f64>, memory: Option<Vec<usize>>) -> String {
    let cpus = topology.cpus();
    let facts = [
        ("Source", topology.source().to_owned()),
        ("Packages", topology.packages().to_string()),
        ("NUMA nodes", topology.numa_nodes().to_string()),
        (
            "Memory nodes",
            memory.map_or("unknown".to_owned(), |nodes| memory_nodes(topology, &nodes)),
        ),
        ("Cores", topology.cores().to_string()),
        ("Core kinds", kinds(topology)),
        ("Allowed CPUs", format!("{} ({})", cpus.len(), id_list(cpus))),
        ("CPU quota", quota.map_or("none".to_owned(), |cpus| format!("{cpus:.2} CPUs"))),
        ("Data caches", caches(topology)),
    ];
    let facts = facts
        .map(|(name, value)| format!("{name:14}{}\n", value.replace('\n', "\n              ")));
    let map = map::draw(topology, |cpu| cpu.id.to_string());
    let has_several_l3 = cpus.iter().any(|cpu| cpu.l3 > Some(0));
    let advice = match topology.packages() > 1 || topology.numa_nodes() > 1 || has_several_l3 {
        true => "\nTo spread a small team evenly over this machine, use --affinity distrib.\n",
        false => "",
    };
    format!("{}\nEach bracket is a core, with its CPU numbers.\n{map}{advice}", facts.concat())
}

fn id_list<'a>(cpus: impl IntoIterator<Item = &'a Cpu>) -> String {
    format_cpu_list(&cpus.into_iter().map(|cpu| cpu.id).sorted().collect_vec())
}

fn memory_nodes(topology: &Topology, nodes: &[usize]) -> String {
    let lacks_cpus = |node: &usize| topology.cpus().iter().all(|cpu| cpu.numa != *node);
    match nodes.iter().copied().filter(lacks_cpus).collect_vec() {
        without_cpus if without_cpus.is_empty() => format_cpu_list(nodes),
        without_cpus => {
            format!(
                "{} (no allowed CPU on {})",
                format_cpu_list(nodes),
                format_cpu_list(&without_cpus)
            )
        }
    }
}

fn kinds(topology: &Topology) -> String {
    let describe = |kind| {
        let cpus = topology.cpus().iter().filter(|cpu| cpu.kind == kind);
        format!("\nkind {kind}: CPUs {}", id_list(cpus))
    };
    match topology.core_kinds() {
        1 => "1".to_owned(),
        count => format!("{count}, fastest first{}", (0..count).map(describe).join("")),
    }
}

/// A line for each level and size.
fn caches(topology: &Topology) -> String {
    let sizes = topology.caches().iter().map(|cache| (cache.level, cache.bytes)).sorted();
    let line = |(count, (level, bytes))| match bytes {
        0 => format!("L{level}: {count} of unknown size"),
        _ => format!("L{level}: {count} × {}", HumanBytes(bytes as u64)).replace(".00", ""),
    };
    sizes.dedup_with_count().map(line).pad_using(1, |_| "unknown".to_owned()).join("\n")
}

fn to_json(topology: &Topology, quota: Option<f64>, memory: Option<Vec<usize>>) -> Value {
    let cpu = |Cpu { id, core, package, numa, l3, kind, .. }: &Cpu| json!({ "id": id, "core": core, "package": package, "numa": numa, "l3": l3, "kind": kind });
    let cache = |Cache { level, bytes, cpus, .. }: &Cache| json!({ "level": level, "bytes": (*bytes > 0).then_some(bytes), "cpus": cpus });
    json!({
        "source": topology.source(),
        "packages": topology.packages(),
        "numa_nodes": topology.numa_nodes(),
        "memory_nodes": memory,
        "cores": topology.cores(),
        "core_kinds": topology.core_kinds(),
        "cpu_quota": quota,
        "cpus": topology.cpus().iter().map(cpu).collect_vec(),
        "caches": topology.caches().iter().map(cache).collect_vec(),
    })
}
