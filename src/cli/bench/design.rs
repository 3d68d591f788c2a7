//! The options that choose the suite's cases, and the cases that they give.

use anyhow::{Context, Result, ensure};
use clap::parser::ValueSource;
use clap::{ArgMatches, Args, Command, FromArgMatches, ValueEnum};
use itertools::Itertools;

use crate::affinity::{Placement, Policy, Topology};
use crate::cli::benchmark;
use crate::cli::options::{MeasurementOptions, join_negative_values};
use crate::cli::placement::PlacementOptions;
use crate::cli::placer::{Placer, Rule};
use crate::cli::simulation::{SimulationOptions, Target};
use crate::data::memory;
use crate::harness::console::warn;
use crate::harness::entry::Entry;
use crate::harness::plan::{Case, PHI_CORES, Sweep};
use crate::harness::{Axis, Preset, Scale, Study};

/// A simulated run uses the least time measured so far for each burst of work, so more runs
/// leave less noise.
const SIMULATED_RUNS: usize = 6;
/// The fewest that let the findings tell two simulated times apart.
const FEWEST_SIMULATED_RUNS: usize = 3;
/// A team with less than the cores of the widest over this number is narrow, and gets less work.
const NARROW: usize = 4;

#[derive(Debug, Args)]
pub struct Design {
    /// How thorough to be
    #[arg(long, value_enum, default_value_t = Preset::Quick)]
    pub preset: Preset,

    /// Run one of the studies alone
    #[arg(long, value_enum)]
    study: Option<Part>,

    /// Run these benchmarks alone
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    only: Vec<String>,

    #[command(flatten)]
    placement: PlacementOptions,

    #[command(flatten)]
    pub measurement: MeasurementOptions,

    #[command(flatten)]
    simulation: SimulationOptions,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Part {
    /// Speed-up from one thread to all
    Threads,
    /// The placement policies against each other
    Affinity,
}

impl Design {
    /// Those of the user's arguments that are part of the design, in a form that can be saved.
    pub fn arguments(matches: &ArgMatches) -> Vec<String> {
        let mut arguments = Vec::new();
        for option in Self::parser().get_arguments() {
            let (id, name) = (option.get_id().as_str(), option.get_long().unwrap_or_default());
            if matches.value_source(id) == Some(ValueSource::CommandLine) {
                arguments.extend(matches.get_raw(id).into_iter().flatten().map(|value| {
                    match option.get_action().takes_values() {
                        true => format!("--{name}={}", value.display()),
                        false => format!("--{name}"),
                    }
                }));
            }
        }
        arguments
    }

    pub fn parse(arguments: &[String]) -> Result<Self> {
        let matches = Self::parser().try_get_matches_from(arguments);
        let mut design =
            Self::from_arg_matches(&matches.context("the saved options do not apply here")?)?;
        if design.preset == Preset::Smoke {
            design.measurement.default_to(1, 0);
        }
        match design.preset {
            _ if !design.simulation.is_on() => {}
            Preset::Phi => design.measurement.default_to(SIMULATED_RUNS, 1),
            Preset::Quick => design.measurement.default_to(FEWEST_SIMULATED_RUNS, 0),
            _ => {}
        }
        Ok(design)
    }

    fn parser() -> Command {
        Self::augment_args(Command::new("bench").no_binary_name(true))
    }

    /// `elsewhere` is another machine to plan for.
    pub fn target(&self, elsewhere: Option<Topology>) -> Result<Target> {
        match elsewhere {
            Some(topology) => Ok(Target::real(topology, true)),
            None => self.simulation.target(Topology::detect()?, &self.placement),
        }
    }

    pub fn cases(&self, entries: &[Entry], target: &Target) -> Result<Vec<Case>> {
        let placer = self.placement.placer(&target.topology)?;
        let widest = self.counts(Axis::Threads, &placer)?.into_iter().max().unwrap_or(1);
        let whole = self.scale(target, &placer, widest)?;
        self.explain(&placer);

        let mut plan = target.plan()?;
        let named = |name| self.only.is_empty() || self.only.iter().any(|only| only == name);
        for benchmark in entries.iter().filter(|benchmark| named(benchmark.name())) {
            for (at, study) in (benchmark.studies)(self.preset, whole).iter().enumerate() {
                if !self.includes(study.axis) {
                    continue;
                }
                let name = format!("{} {}", benchmark.name(), study.arguments);
                match self.sweeps(benchmark, (at, study), (target, whole), &placer) {
                    Err(error) if matches!(error.downcast_ref(), Some(crate::Error::Memory(_))) => {
                        warn(&format!("skipped {name}: {error:#}"));
                    }
                    sweeps => {
                        sweeps.context(name)?.into_iter().try_for_each(|one| plan.add(one))?
                    }
                }
            }
        }
        let cases = plan.into_cases();
        ensure!(!cases.is_empty(), "this preset has no case for that --study and --only");
        Ok(cases)
    }

    /// The part of the machine that so many `threads` can use.
    fn scale(&self, target: &Target, placer: &Placer, threads: usize) -> Result<Scale> {
        let (all, extent) = (target.scale(), placer.extent());
        let policies = self.measurement.memory_policies(target)?;
        let totals = policies.iter().map(|policy| memory::total_on(&policy.nodes(&[])));
        let is_here = !all.is_simulated && !target.is_elsewhere;
        Ok(Scale {
            cores: extent.cores.min(threads),
            cpu_nodes: extent.nodes,
            memory: totals.min().filter(|_| is_here).unwrap_or(all.memory),
            cache: placer.cache_bytes(threads),
            ..all
        })
    }

    /// A study, with its place among the benchmark's, as one sweep for the wide teams and one for
    /// each narrow one. That runs what a machine of its own width would, as a stand-in.
    fn sweeps(
        &self,
        benchmark: &Entry,
        (at, study): (usize, &Study),
        (target, whole): (&Target, Scale),
        placer: &Placer,
    ) -> Result<Vec<Sweep>> {
        let placements = self.placements(study.axis, placer)?;
        let mut wide = self.sweep(benchmark, study, (target, whole), placements)?;
        let counts = wide.placements.iter().map(|(_, placement)| placement.threads()).unique();
        let mut sweeps = Vec::new();
        for threads in counts.filter(|threads| NARROW * threads < whole.cores).collect_vec() {
            let part = self.scale(target, placer, threads)?;
            let studies = (benchmark.studies)(self.preset, part);
            let Some(smaller) = studies.get(at) else { continue };
            let mut narrow = self.sweep(benchmark, smaller, (target, part), Vec::new())?;
            let variants = |sweep: &Sweep| sweep.workloads.iter().map(|w| w.variant).collect_vec();
            if variants(&narrow) == variants(&wide) {
                let pairs = narrow.workloads.iter_mut().zip(&wide.workloads);
                pairs.for_each(|(share, whole)| share.stand_in_for(whole));
                let own = wide.placements.extract_if(.., |(_, place)| place.threads() == threads);
                sweeps.push(Sweep { placements: own.collect(), ..narrow });
            }
        }
        sweeps.push(wide);
        Ok(sweeps)
    }

    /// Says why there are fewer thread counts than the user might expect.
    fn explain(&self, placer: &Placer) {
        if self.placement.threads.is_some() {
            return;
        }
        let extent = placer.extent();
        let most = placer.default_threads();
        if most < placer.available.cpus {
            let variable =
                if placer.threads == Some(most) { "OMP_NUM_THREADS" } else { "OMP_THREAD_LIMIT" };
            warn(&format!("{variable} stops the suite at {most} threads; unset it to use all"));
        }
        let missing: Vec<_> = PHI_CORES.iter().filter(|&&cores| cores > extent.cores).collect();
        if self.preset == Preset::Phi && !missing.is_empty() {
            let cores = extent.cores;
            warn(&format!("skipped the published runs on {missing:?} cores: there are {cores}"));
        }
    }

    fn includes(&self, axis: Axis) -> bool {
        match self.study {
            // Its thread study has every policy already.
            None if self.preset == Preset::Phi && self.simulation.is_on() => axis != Axis::Affinity,
            None => true,
            Some(_) if self.preset == Preset::Phi && self.simulation.is_on() => {
                axis == Axis::Threads
            }
            Some(Part::Threads) => axis == Axis::Threads,
            Some(Part::Affinity) => axis == Axis::Affinity,
        }
    }

    fn sweep(
        &self,
        benchmark: &Entry,
        study: &Study,
        machine: (&Target, Scale),
        placements: Vec<(String, Placement)>,
    ) -> Result<Sweep> {
        let parser = benchmark::command(benchmark).no_binary_name(true);
        let words = join_negative_values(study.arguments.split_whitespace());
        let matches = parser.try_get_matches_from(words)?;
        let measurement = self.measurement.or(MeasurementOptions::from_arg_matches(&matches)?);
        benchmark::sweep(benchmark, &matches, &measurement, machine, placements)
    }

    fn counts(&self, axis: Axis, placer: &Placer) -> Result<Vec<usize>> {
        Ok(match &self.placement.threads {
            Some(list) => list.counts(placer.extent())?,
            None => {
                let capped = |count: usize| count.min(placer.threads.unwrap_or(count));
                let counts = placer.extent().counts(self.preset, axis).into_iter().map(capped);
                counts.unique().collect()
            }
        })
    }

    fn placements(&self, axis: Axis, placer: &Placer) -> Result<Vec<(String, Placement)>> {
        let counts = self.counts(axis, placer)?;
        let default = match self.preset {
            Preset::Phi => Policy::Compact,
            // `balanced` would bring in the nodes one by one, and so bend every scaling curve.
            _ if placer.extent().nodes > 1 => Policy::Distrib,
            _ => Policy::Balanced,
        };
        let mut rules = placer.rules_or(default);
        let may_add_policies = !self.placement.names_rules() && !placer.is_confined();
        match axis {
            Axis::Fixed => placer.place(counts.into_iter().max().as_slice(), &rules[..1]),
            Axis::Affinity if may_add_policies => {
                // The default stays first, so that it names a case that several policies share.
                // Virtual threads never migrate, so the model would flatter `none`.
                let is_fair = |policy: &Policy| *policy != Policy::None || !self.simulation.is_on();
                rules.extend(Policy::ALL.iter().copied().filter(is_fair).map(Rule::Policy));
                placer.place(&counts, &rules)
            }
            Axis::Threads
                if self.preset == Preset::Phi && self.simulation.is_on() && may_add_policies =>
            {
                rules.extend([Policy::Scatter, Policy::Balanced].map(Rule::Policy));
                placer.place(&counts, &rules)
            }
            _ => placer.place(&counts, &rules),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_study_of_every_preset_makes_workloads_on_a_small_and_a_large_machine() {
        let design = Design::parse(&[]).unwrap();
        let target = design.target(None).unwrap();
        for (cores, nodes, memory, cache) in
            [(1, 1, 2 << 30, 0), (2, 1, 8 << 30, 32 << 20), (256, 8, 1 << 40, 1 << 30)]
        {
            let scale = Scale {
                cores,
                cpu_nodes: nodes,
                memory_nodes: nodes,
                memory,
                node_memory: memory / nodes as u64,
                cache,
                is_simulated: cores == 1,
            };
            for (&preset, benchmark) in itertools::iproduct!(
                Preset::value_variants(),
                &crate::benchmarks::probes()
                    .into_iter()
                    .chain(crate::benchmarks::kernels())
                    .collect_vec()
            ) {
                for study in (benchmark.studies)(preset, scale) {
                    let sweep = design.sweep(benchmark, &study, (&target, scale), Vec::new());
                    assert!(!sweep.expect(&study.arguments).workloads.is_empty());
                }
            }
        }
    }
}
