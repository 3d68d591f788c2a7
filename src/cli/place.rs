//! `manycore place`: where each thread would go.

use std::process::ExitCode;

use anyhow::{Result, bail};
use itertools::Itertools;
use serde_json::json;

use super::placement::PlacementOptions;
use super::topology::{MachineOption, map};
use crate::affinity::{Cpu, Exports, Placement, Topology};
use crate::harness::console::print;
use crate::report::text;

const EXAMPLES: &str = "\
Examples:
  manycore place --threads 8 --affinity compact,scatter
  manycore place --topology phi --subset 32c,4t --threads 64 --json
  eval \"$(manycore place --threads 96 --affinity distrib --export)\"";

const LEGEND: &str = "\
Each bracket is a core, with the thread on each of its CPUs: . is idle, 4+2 is thread 4 and two more.
";

/// Show where each thread would go, without running anything
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    #[command(flatten)]
    machine: MachineOption,

    /// Print a line of JSON for each case, in place of its map
    #[arg(long)]
    json: bool,

    /// Print the shell's lines that give one placement to your own program
    #[arg(long, conflicts_with = "json")]
    export: bool,

    #[command(flatten)]
    placement: PlacementOptions,
}

pub fn run(options: Options) -> Result<ExitCode> {
    let topology = options.machine.load()?;
    let cases = options.placement.resolve(&topology, &Default::default())?;
    if options.export {
        let [(_, placement)] = &cases[..] else {
            bail!("--export needs a single case, and these options make {}", cases.len());
        };
        return print(&format!("{}\n", Exports::of(placement))).map(|()| ExitCode::SUCCESS);
    }
    if !options.json {
        print(LEGEND)?;
    }
    for (affinity, placement) in cases {
        let (threads, cpus) = (placement.threads(), placement.cpus().unwrap_or_default());
        print(&match options.json {
            true => {
                format!("{}\n", json!({ "affinity": affinity, "threads": threads, "cpus": cpus }))
            }
            false => format!("\n{affinity}: {}", describe(&topology, &placement)),
        })?;
    }
    Ok(ExitCode::SUCCESS)
}

fn describe(topology: &Topology, placement: &Placement) -> String {
    let threads = text::count(placement.threads(), "thread");
    let crowding = if placement.is_oversubscribed() { ", oversubscribed" } else { "" };
    let Some(cpus) = placement.cpus() else {
        return format!("{threads}, placed by the operating system{crowding}\n");
    };
    let threads_on = cpus.iter().copied().zip(0_usize..).into_group_map();
    let used = topology.cpus().iter().filter(|cpu| threads_on.contains_key(&cpu.id));
    let cores = used.map(|cpu| cpu.core).dedup().count();
    let label = |cpu: &Cpu| match threads_on.get(&cpu.id).and_then(|threads| threads.split_first())
    {
        None => ".".to_owned(),
        Some((only, [])) => only.to_string(),
        Some((first, others)) => format!("{first}+{}", others.len()),
    };
    let map = map::draw(topology, label);
    format!("{threads} on {cores} of {} cores{crowding}\n{map}", topology.cores())
}
