//! `manycore bench`: the suite.

mod design;
mod folder;

use std::fs;
use std::process::ExitCode;
use std::time::Instant;

use anyhow::{Result, ensure};
use clap::builder::PossibleValuesParser;
use clap::{ArgMatches, Args, Command, FromArgMatches};

use super::invocation::Invocation;
use super::options::SessionOptions;
use super::topology::MachineOption;
use crate::distributed::Ranks;
use crate::harness::Preset;
use crate::harness::console::note;
use crate::harness::entry::Entry;
use crate::harness::measure::StudyBudget;
use crate::record::{SCHEMA, Settings};
use crate::report::Reporter;
use design::Design;

const EXAMPLES: &str = "\
Examples:
  manycore bench                                   the quick preset, into a new folder under results/
  manycore bench --preset smoke                    a few seconds, before a long job
  manycore bench --study threads --threads 1..16   scaling alone, on these thread counts
  manycore bench --preset full --dry-run           what a thorough study would run
  manycore bench --dry-run --topology node.xml     the plan for another machine
  manycore bench --preset phi --simulate phi       the Xeon Phi study, in virtual time
  manycore bench --resume                          complete the latest study";

const SMOKE: &str = "smoke only shows that all works: its problems are tiny and run once, so its \
                     times say nothing of the machine; for those, use --preset quick";

pub fn command(entries: &[Entry]) -> Command {
    let command = SessionOptions::augment_args(Design::augment_args(Command::new("bench")));
    MachineOption::augment_args(command)
        .mut_arg("topology", |option| {
            let option = option.requires("dry_run").conflicts_with_all(["simulate", "resume"]);
            option.help(
                "With --dry-run, plan for another machine: phi, epyc, an XML file or a synthetic string",
            )
        })
        .about("Run the suite: probes, sweeps, summary and report")
        .mut_arg("threads", |option| {
            option.help("Thread counts: 8, 1,2,4, 1..64, max or sweep [default: the preset's]")
        })
        .mut_arg("output", |option| {
            option.help("The folder for results and report [default: a new one under results/]")
        })
        .mut_arg("only", |option| {
            option.value_parser(PossibleValuesParser::new(entries.iter().map(Entry::name)))
        })
        .after_help(EXAMPLES)
}

pub fn run(entries: &[Entry], reporter: &Reporter, matches: &ArgMatches) -> Result<ExitCode> {
    ensure!(
        Ranks::world().count() == 1,
        "`manycore bench` measures one machine; across ranks, name a benchmark or use `make bench-mpi`"
    );
    let began = Instant::now();
    let mut session = SessionOptions::from_arg_matches(matches)?;
    let mut arguments = Design::arguments(matches);
    if session.resume {
        session.output = session.output.or_else(|| folder::latest(&arguments));
        match &session.output {
            None => note("There is no study to resume under results/, so a new one begins."),
            Some(folder) if arguments.is_empty() => arguments = folder::arguments(folder),
            Some(_) => {}
        }
    }
    let design = Design::parse(&arguments)?;
    let target = design.target(MachineOption::from_arg_matches(matches)?.other()?)?;
    let cases = design.cases(entries, &target)?;
    let is_new = session.output.is_none() && !session.dry_run;
    if is_new {
        session.output = Some(folder::create()?);
    }
    let folder = session.output.clone().unwrap_or_default();
    if !session.dry_run {
        note(&format!("Results go to {}", folder.display()));
    }

    let (per_case, total) = budgets(design.preset, target.topology.cpus().len());
    let options = design.measurement.settings();
    let invocation = Invocation {
        began,
        target: &target,
        reporter,
        cases,
        settings: Settings {
            schema: SCHEMA,
            options,
            bench: Some(arguments),
            ..Settings::default()
        },
        budget: StudyBudget { per_case, total, limit: session.time_limit },
        counters: design.measurement.counters,
        is_timed: design.preset != Preset::Smoke,
        outputs: Vec::new(),
        skips_oversized: true,
        session: &session,
        caveat: (design.preset == Preset::Smoke).then(|| SMOKE.to_owned()),
        concludes: true,
    };
    invocation.run().inspect_err(|_| {
        // This removes the folder only if the command was refused before it wrote anything.
        let _ = is_new && fs::remove_dir(&folder).is_ok();
    })
}

/// The seconds for one case, and for all together.
fn budgets(preset: Preset, cpus: usize) -> (f64, Option<f64>) {
    match preset {
        // From 145 s on two CPUs to 390 s on 256, which have many more cases.
        Preset::Quick => (4.0, Some(110.0 + 35.0 * f64::from(cpus.ilog2().min(8)))),
        Preset::Smoke => (0.1, None),
        Preset::Full | Preset::Phi => (10.0, None),
    }
}
