//! The machine's limits, against which the other benchmarks are judged.
//!
//! The work in a run follows from the size and the placement alone, never from a clock, so that
//! the times of two studies can be compared.

mod bandwidth;
mod barrier;
mod cache;
mod fma;
mod latency;
mod numa;

use anyhow::Result;
pub use bandwidth::BANDWIDTH;
pub use barrier::BARRIER;
pub use cache::CACHE;
use clap::{Arg, ArgMatches, Command};
pub use fma::FMA;
use itertools::{Itertools, iproduct};
pub use latency::LATENCY;
pub use numa::NUMA;
use serde_json::{Value, json};

use crate::affinity::{Placement, Team};
use crate::data::memory;
use crate::record::{Check, Fields, fields};
use crate::simd::Isa;
use crate::suite::{Assessment, Axis, Benchmark, Preset, Request, Scale, Study, Trial, Workload};

/// A benchmark with no input.
#[derive(Clone, Copy)]
pub struct Probe {
    name: &'static str,
    variants: &'static [&'static str],
    about: &'static str,
    /// What `--size` counts, and an example.
    help: &'static str,
    axes: &'static [Axis],
    default_size: fn() -> usize,
    /// Its own options.
    options: fn() -> Vec<Arg>,
    /// The arguments that make it as brief as can be.
    smoke: &'static str,
    /// Those that suit a study in virtual time, if it has anything to show there.
    simulated: Option<&'static str>,
    memory: fn(size: usize, threads: usize) -> u64,
    prepare: Prepare,
}

type Prepare = fn(&Team, Isa, Setting) -> Result<Box<dyn Trial>>;

impl Benchmark for Probe {
    fn name(&self) -> &'static str {
        self.name
    }

    fn variants(&self) -> Vec<&'static str> {
        self.variants.to_vec()
    }

    fn describe(&self, command: Command) -> Command {
        command.about(self.about).after_help(self.help).args((self.options)())
    }

    fn workloads(&self, request: &Request, matches: &ArgMatches) -> Result<Vec<Box<dyn Workload>>> {
        let passes = matches.try_get_one("passes").ok().flatten().copied();
        let sizes = request.sizes.iter().copied().map(Some).pad_using(1, |_| None);
        let workloads = iproduct!(sizes, &request.variants).map(|(size, &variant)| {
            let size = size.unwrap_or_else(self.default_size);
            Box::new(Setting { probe: *self, variant, size, passes }) as _
        });
        Ok(workloads.collect())
    }

    fn needs_real_machine(&self) -> Option<&'static str> {
        (self.name == NUMA.name).then_some("it reads pages that lie on real NUMA nodes")
    }

    fn studies(&self, preset: Preset, scale: Scale) -> Vec<Study> {
        // On one node, its bandwidth is that of the `bandwidth` probe.
        let is_one_node = self.name == NUMA.name && scale.cpu_nodes.max(scale.memory_nodes) == 1;
        let all = format!("--variant {}", if is_one_node { "latency" } else { "all" });
        let arguments = match (preset, scale.is_simulated, self.simulated) {
            (_, true, None) => return Vec::new(),
            (Preset::Smoke, ..) => format!("{all} {}", self.smoke),
            (_, true, Some(brief)) => brief.to_owned(),
            _ => all,
        };
        self.axes.iter().map(|axis| axis.study(&arguments)).collect()
    }
}

#[derive(Clone, Copy)]
struct Setting {
    probe: Probe,
    variant: &'static str,
    size: usize,
    passes: Option<usize>,
}

impl Workload for Setting {
    fn variant(&self) -> &'static str {
        self.variant
    }

    fn params(&self) -> Fields {
        let mut params = fields(json!({ "size": self.size }));
        params.extend(self.passes.map(|passes| ("passes".to_owned(), passes.into())));
        params
    }

    fn memory(&self, threads: usize) -> u64 {
        (self.probe.memory)(self.size, threads)
    }

    fn lack(&self, placement: &Placement) -> Option<String> {
        cache::lack(self.variant, placement.caches()).filter(|_| self.probe.name == CACHE.name)
    }

    fn prepare(&self, team: &Team, isa: Isa) -> Result<Box<dyn Trial>> {
        (self.probe.prepare)(team, isa, *self)
    }
}

/// The memory of a probe that keeps only counters and timings.
fn bookkeeping(_size: usize, threads: usize) -> u64 {
    (1 << 20) + 1024 * threads as u64
}

/// The memory of a probe in which each of `count` buffers holds so many `bytes`.
fn buffers(count: usize, bytes: usize) -> u64 {
    let each = (bytes as u64).saturating_add(memory::padding(bytes as u64));
    each.saturating_mul(count as u64).saturating_add(bookkeeping(bytes, count))
}

/// How many of the team's threads can run at once.
fn busy_cpus(team: &Team) -> usize {
    match team.cpus() {
        Some(cpus) => cpus.iter().unique().count(),
        None => std::thread::available_parallelism().map_or(1, usize::from).min(team.threads()),
    }
}

/// The largest error; NaN if any is, or if there are none because nothing has run.
fn worst(errors: impl IntoIterator<Item = f64>) -> f64 {
    errors.into_iter().map(f64::abs).max_by(f64::total_cmp).unwrap_or(f64::NAN)
}

fn assessment(check: Check, rate: (f64, &'static str), metrics: Value) -> Assessment {
    Assessment::new(check, rate, fields(metrics))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::affinity::{Placement, Policy, Topology};

    pub fn team(policy: Policy, threads: usize) -> Team {
        Team::new(&Placement::new(&Topology::detect().unwrap(), policy, threads).unwrap()).unwrap()
    }

    pub fn passes(trial: &mut dyn Trial, team: &Team) -> bool {
        trial.assess(team, 1.0).unwrap().check.passed
    }

    #[test]
    fn the_smallest_size_passes_on_any_team() {
        for (policy, threads) in iproduct!([Policy::Balanced, Policy::None], [1, 2, 3, 7, 240]) {
            let team = team(policy, threads);
            for probe in [FMA, BANDWIDTH, CACHE, BARRIER, LATENCY, NUMA] {
                for variant in probe.variants {
                    let setting = Setting { probe, variant, size: 1, passes: None };
                    let mut trial = setting.prepare(&team, Isa::default()).unwrap();
                    trial.run(&team).unwrap();
                    assert!(passes(&mut *trial, &team), "{variant} on {threads} {policy}");
                }
            }
        }
    }
}
