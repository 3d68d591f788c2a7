//! The machine that a real study measured, from its `machine.json` and its probes.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use itertools::Itertools;

use super::machines::{ASSUMED_LATENCIES, assumed};
use crate::affinity::{Cpu, Distance, Topology};
use crate::benchmarks::{
    CPU_NODES, LATENCY_CPUS, LATENCY_NANOSECONDS, MEMORY_NODES, NODE_GBYTES_PER_SECOND,
};
use crate::harness::console::warn;
use crate::harness::plan::Rates;
use crate::record::metrics::{CAPACITY_BYTES, RATE};
use crate::record::statistics::quantile;
use crate::record::{Machine, MachineCpu, Record, Saved};

/// A core's L1 and L2, where the study has no `cache` probe.
const ASSUMED_CACHES: [usize; 2] = [32 << 10, 512 << 10];
/// A link shows its limit only where it gives less than this share of what the memory could.
const SHOWS: f64 = 0.9;

/// The sound, pinned cases of a study.
struct Probes(Vec<Record>);

pub fn machine(folder: &Path, ideal: Rates) -> Result<(Topology, Rates)> {
    let Saved { machine, mut records, .. } = Saved::load(folder, warn)?;
    let machine = machine
        .filter(|machine| !machine.cpus.is_empty())
        .context("it has no machine.json with CPUs")?;
    ensure!(machine.simulated.is_none(), "that study was itself simulated");
    let is_known = |id: &usize| machine.cpus.iter().any(|cpu| cpu.id == *id);
    records.retain(|record| {
        let is_sound = record.check.passed && !record.oversubscribed && record.ranks == 1;
        is_sound
            && !record.cpus.is_empty()
            && record.cpus.iter().all(is_known)
            && record.memory != "interleave"
    });
    let probes = Probes(records);
    let topology = probes.topology(&machine)?;
    let rates = probes.rates(&topology, assumed(&topology, ideal))?;
    Ok((topology, rates))
}

impl Probes {
    fn of(&self, benchmark: &str, variant: &str) -> impl Iterator<Item = &Record> {
        self.0
            .iter()
            .filter(move |record| record.benchmark == benchmark && record.variant == variant)
    }

    fn topology(&self, machine: &Machine) -> Result<Topology> {
        let of_a_core = |level| {
            Some(self.of("cache", level).find(|probe| probe.threads == 1)?.number(CAPACITY_BYTES)?
                as usize)
        };
        let [l1, l2] = [("l1", 0), ("l2", 1)]
            .map(|(level, at)| of_a_core(level).unwrap_or(ASSUMED_CACHES[at]));
        // On a machine without L3 caches, the last level is the L2s.
        let has_l3 = machine.cache_bytes != (l2 * machine.cores) as u64;
        let l3 = if has_l3 {
            machine.cache_bytes as usize / machine.cpus.iter().unique_by(|cpu| cpu.l3).count()
        } else {
            0
        };
        let parts = |&MachineCpu { id, core, package, numa, l3, kind }: &MachineCpu| {
            [id, core, package, numa, l3, kind]
        };
        Ok(Topology::from_parts(machine.cpus.iter().map(parts), [l1, l2, l3])?)
    }

    /// What the probes do not show stays as `assumed`.
    fn rates(&self, topology: &Topology, assumed: Rates) -> Result<Rates> {
        let cpu = |id: &usize| topology.cpus().iter().find(|cpu| cpu.id == *id);
        let count = |probe: &Record, part: fn(&Cpu) -> Option<usize>| {
            probe.cpus.iter().filter_map(cpu).unique_by(|cpu| part(cpu)).count()
        };
        let cores = |probe: &Record| count(probe, |cpu| Some(cpu.core));
        let nodes = |probe: &Record| count(probe, |cpu| Some(cpu.numa));
        // Noise only lowers a limit, so each probe counts with its fastest run.
        let rate = |probe: &Record| {
            Some(probe.number(RATE)? * probe.seconds.median / probe.seconds.min)
                .filter(|rate| (1e-3..1e9).contains(rate))
        };
        let best = |rates: &mut dyn Iterator<Item = Option<f64>>| rates.flatten().reduce(f64::max);
        let lacking =
            "it needs the fma and bandwidth probes on one thread, as `make bench` runs them";
        let alone = |name, variant| {
            best(&mut self.of(name, variant).filter(|probe| probe.threads == 1).map(rate))
                .context(lacking)
        };
        let (core_gflops, lone) = (alone("fma", "f64")?, alone("bandwidth", "read")?);

        // On the most cores that have each number of threads, so that the clock is the same for all.
        let on_all_cores = |threads: usize| {
            let probes = self.of("fma", "f64").filter(|probe| cores(probe) == topology.cores());
            best(&mut probes.filter(|probe| probe.threads == threads * topology.cores()).map(rate))
        };
        let core_throughput =
            (1..).map_while(|threads| Some(on_all_cores(threads)? / on_all_cores(1)?));
        let reads = || self.of("bandwidth", "read").filter_map(|probe| Some((probe, rate(probe)?)));
        let of_node =
            reads().map(|(probe, rate)| (cores(probe) / nodes(probe), rate / nodes(probe) as f64));
        let node = of_node.max_by(|a, b| a.1.total_cmp(&b.1)).context(lacking)?;
        let rates = Rates {
            core_gflops,
            core_throughput: core_throughput.pad_using(1, |_| 1.0).collect(),
            ..assumed
        }
        .with_reads(lone, node);

        // Several cores under each of a few L3 caches show the caches' links, if they fall short.
        let l3s = |probe: &Record| count(probe, |cpu| cpu.l3);
        let of_l3 = reads().filter(|&(probe, rate)| {
            let could = (node.1 * nodes(probe) as f64).min(lone * cores(probe) as f64 / 2.0);
            l3s(probe) < topology.caches().iter().filter(|cache| cache.level == 3).count()
                && rate < SHOWS * could
        });
        let l3 = of_l3.map(|(probe, rate)| rate / l3s(probe) as f64).reduce(f64::max);
        // No link is narrower than what it was seen to carry.
        let carried = reads().map(|(probe, rate)| rate / l3s(probe) as f64).fold(0.0, f64::max);
        let link = self.between_packages(topology).filter(|&rate| rate < SHOWS * node.1);
        Ok(Rates {
            l3_gbytes_per_second: l3.map(|rate| rate.max(carried)),
            link_gbytes_per_second: link.or(rates.link_gbytes_per_second),
            ..rates.with_latencies(self.latencies(topology))
        })
    }

    /// The most GB/s that a node's threads read from a node of another package.
    fn between_packages(&self, topology: &Topology) -> Option<f64> {
        let probe = self.of("numa", "bandwidth").max_by_key(|probe| probe.threads)?;
        let package =
            |node: usize| Some(topology.cpus().iter().find(|cpu| cpu.numa == node)?.package);
        let (rows, columns) = (probe.metric(CPU_NODES)?, probe.metric(MEMORY_NODES)?);
        let cells =
            rows.iter().zip(probe.metric(NODE_GBYTES_PER_SECOND)?).flat_map(|(&from, row)| {
                columns.iter().zip(row).filter_map(move |(&to, rate)| {
                    rate.filter(|_| package(to).is_some_and(|to| Some(to) != package(from)))
                })
            });
        cells.filter(|&rate| rate >= 1e-3).reduce(f64::max)
    }

    /// One that the map lacks is assumed, and is no less than any nearer one.
    fn latencies(&self, topology: &Topology) -> [f64; 4] {
        let cpu = |id: &usize| topology.cpus().iter().find(|cpu| cpu.id == *id);
        let mut times = [(); 4].map(|()| Vec::new());
        for probe in self.of("latency", "ping-pong") {
            let (ids, map) =
                (probe.metric(LATENCY_CPUS).unwrap_or_default(), probe.metric(LATENCY_NANOSECONDS));
            for (from, row) in ids.iter().zip(map.unwrap_or_default()) {
                for ((from, to), time) in
                    ids.iter().zip(row).filter_map(|(to, time)| cpu(from).zip(cpu(to)).zip(time))
                {
                    let distance = from.distance_to(to);
                    times[distance as usize - usize::from(distance > Distance::Node)]
                        .push(time.clamp(0.0, 1e9));
                }
            }
        }
        let mut nearer = 0.0;
        std::array::from_fn(|at| {
            nearer = if times[at].is_empty() {
                ASSUMED_LATENCIES[at].max(nearer)
            } else {
                quantile(&times[at], 0.5)
            };
            nearer
        })
    }
}
