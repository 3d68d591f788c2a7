//! `manycore NAME`: one benchmark.

use std::cmp::Reverse;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;

use anyhow::{Result, bail, ensure};
use clap::parser::ValueSource;
use clap::{Arg, ArgMatches, Args, Command, FromArgMatches, value_parser};
use itertools::Itertools;

use super::invocation::Invocation;
use super::options::{self, MeasurementOptions, SessionOptions};
use super::placement::PlacementOptions;
use super::simulation::{SimulationOptions, Target};
use crate::affinity::Placement;
use crate::distributed::Ranks;
use crate::formats;
use crate::harness::entry::Entry;
use crate::harness::measure::{StudyBudget, TRACE};
use crate::harness::plan::Sweep;
use crate::harness::{Description, Output, Scale};
use crate::record::{SCHEMA, Settings};
use crate::report::Reporter;

/// The default of `--budget`.
const BUDGET_SECONDS: f64 = 3.0;
/// The common options that mean nothing to a user's program.
const NOT_FOR_PROGRAMS: [&str; 5] = ["isa", "seed", "counters", "save", "trace"];

pub fn command(entry: &Entry) -> Command {
    let common = MeasurementOptions::augment_args(PlacementOptions::augment_args(entry.command()));
    let file =
        |name| Arg::new(name).long(name).value_name("FILE").value_parser(value_parser!(PathBuf));
    let files = [
        file("save")
            .help("Write the computed result of a single case; the extension picks the format"),
        file("trace")
            .help("Write each thread's phases and waits in a single case, as JSON for Perfetto"),
    ];
    let common = SimulationOptions::augment_args(common);
    let command = SessionOptions::augment_args(common).args(files);
    let hidden = NOT_FOR_PROGRAMS.into_iter().chain(["simulate", "rates"]);
    let hidden = hidden.filter(|_| entry.description.profile.is_program);
    hidden.fold(command, |command, name| command.mut_arg(name, |option| option.hide(true)))
}

/// The benchmark's workloads, as `matches` of its [`command`] choose them, on `placements`.
pub fn sweep(
    entry: &Entry,
    matches: &ArgMatches,
    measurement: &MeasurementOptions,
    (target, scale): (&Target, Scale),
    mut placements: Vec<(String, Placement)>,
) -> Result<Sweep> {
    let Description { name, needs_real_machine, profile, .. } = entry.description;
    if let Some(reason) = needs_real_machine.filter(|_| target.simulated.is_some()) {
        bail!("{name} cannot be simulated: {reason}");
    }
    let (isas, memory_policies) = (measurement.isas(), measurement.memory_policies(target)?);
    let (mut repetition, seed) =
        (measurement.repetition(), measurement.seed.unwrap_or(options::DEFAULT_SEED));
    if profile.is_model {
        repetition.repeats.get_or_insert(1);
        repetition.warmup.get_or_insert(0);
    }
    let workloads = entry.workloads(matches, seed, scale, false)?;
    if profile.is_program {
        let is_given = |name: &&str| matches.value_source(name) == Some(ValueSource::CommandLine);
        if let Some(option) = NOT_FOR_PROGRAMS.into_iter().find(is_given) {
            bail!("--{option} does not apply to another program");
        }
        repetition.is_paired = !workloads.iter().map(|workload| workload.variant).all_equal();
        // If time runs out, the wide teams matter most.
        placements.sort_by_key(|(_, placement)| Reverse(placement.threads()));
    }
    Ok(Sweep {
        benchmark: name,
        is_model: profile.is_model,
        is_program: profile.is_program,
        workloads,
        seed,
        placements,
        memory_policies,
        isas,
        repetition,
    })
}

pub fn run(entry: &Entry, reporter: &Reporter, matches: &ArgMatches) -> Result<ExitCode> {
    let began = Instant::now();
    let measurement = MeasurementOptions::from_arg_matches(matches)?;
    let session = SessionOptions::from_arg_matches(matches)?;
    ensure!(!session.resume || session.output.is_some(), "--resume needs --output DIR");
    let ranks = Ranks::world();
    let placement = PlacementOptions::from_arg_matches(matches)?;
    let target =
        SimulationOptions::from_arg_matches(matches)?.target(ranks.claim_cpus()?, &placement)?;
    let placements = ranks.agree(placement.resolve(&target.topology, &ranks))?;
    let caveat = placement.placer(&target.topology)?.idle_nodes(&placements);
    let mut plan = target.plan()?;
    plan.add(ranks.agree(sweep(
        entry,
        matches,
        &measurement,
        (&target, target.scale()),
        placements,
    ))?)?;
    let cases = plan.into_cases();
    ensure!(!cases.is_empty(), "every case was skipped");
    ranks.require_same("cases", &cases.iter().join("\n"))?;

    let output = |option: &'static str| {
        Some(Output { option, path: matches.get_one::<PathBuf>(option.trim_start_matches('-'))? })
    };
    let mut invocation = Invocation {
        began,
        target: &target,
        reporter,
        cases,
        settings: Settings {
            schema: SCHEMA,
            options: measurement.settings(),
            ..Settings::default()
        },
        budget: StudyBudget { per_case: BUDGET_SECONDS, total: None, limit: session.time_limit },
        counters: measurement.counters,
        is_timed: true,
        outputs: ["--save", TRACE].into_iter().filter_map(output).collect(),
        skips_oversized: false,
        session: &session,
        caveat,
        concludes: entry.description.profile.is_program,
    };
    if (session.output.is_some() || session.json) && !session.dry_run && ranks.is_root() {
        // Every path that is not written is an input. The folder of --output is passed over.
        let paths = matches.ids().filter_map(|id| matches.try_get_many(id.as_str()).ok()?);
        let is_input =
            |path: &&PathBuf| invocation.outputs().iter().all(|output| output.path != *path);
        let mut inputs = formats::take_opened();
        inputs.extend(paths.flatten().filter(is_input).cloned());
        inputs.iter().try_for_each(|path| invocation.settings.add_input(path))?;
    }
    invocation.run()
}
