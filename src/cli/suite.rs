//! A program's benchmarks, and the commands around them.

use std::ffi::{OsStr, OsString};
use std::process::ExitCode;

use anyhow::{Context, Result, anyhow};
use clap::{Command, FromArgMatches, Subcommand};
use itertools::Itertools;

use super::{bench, benchmark, compare, generate, launch, place, report, topology};
use crate::benchmarks;
use crate::distributed::{Launch, Ranks};
use crate::harness::Benchmark;
use crate::harness::console::print;
use crate::harness::entry::Entry;
use crate::report::Reporter;

const EXAMPLES: &str = "\
Examples:
  manycore bench                                        the whole suite, with a report
  manycore strassen --size 4096 --variant fused,gemm    two variants side by side
  manycore jacobi --matrix a.mtx --tolerance 1e-8       your own system
  manycore barnes-hut --size 1M --threads sweep         scaling from one thread to all
  manycore run --threads sweep -- ./a.out input         the same study for your own program
  manycore place --threads 8 --affinity scatter         where the threads would go

Exit codes: 0 done; 1 a check failed, or compare found a regression; 2 bad usage or input;
3 the solver did not reach --tolerance.";

// The commands that run no benchmark.
#[derive(Subcommand)]
enum Tool {
    Topology(topology::Options),
    Place(Box<place::Options>),
    Report(report::Options),
    Compare(compare::Options),
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  source <(manycore completions bash)")]
    Completions {
        shell: clap_complete::Shell,
    },
}

/// The benchmarks of a program, with the whole command line around them: sweeps, `bench`, `report`,
/// `compare` and the rest.
///
/// `examples/own_benchmark.rs` makes such a program.
pub struct Suite {
    entries: Vec<Entry>,
    examples: &'static str,
}

impl Default for Suite {
    fn default() -> Self {
        Self::new()
    }
}

impl Suite {
    /// With only the probes, which measure the limits that other benchmarks are set against.
    pub fn new() -> Self {
        Self { entries: benchmarks::probes(), examples: "" }
    }

    /// With every benchmark of the program `manycore`.
    pub fn standard() -> Self {
        Self { entries: [benchmarks::probes(), benchmarks::kernels()].concat(), examples: EXAMPLES }
    }

    /// Adds a benchmark.
    ///
    /// # Panics
    /// If another command has its name.
    pub fn with<B: Benchmark>(mut self) -> Self {
        let entry = Entry::of::<B>();
        assert!(
            self.command().find_subcommand(entry.name()).is_none(),
            "the name {} is taken",
            entry.name()
        );
        self.entries.push(entry);
        self
    }

    /// Does what the process's arguments say. Where there is one benchmark besides the probes,
    /// they may leave out its name.
    pub fn run(&self) -> ExitCode {
        let first = std::env::args_os().nth(1).unwrap_or_default();
        #[cfg(target_os = "linux")]
        if first == benchmarks::run::keeper::ARGUMENT {
            return benchmarks::run::keeper::serve().unwrap_or_else(|error| launch::report(&error));
        }
        // Before the ranks join, which a build without MPI would blame on itself.
        let is_program =
            self.find(&first).is_some_and(|entry| entry.description.profile.is_program);
        if is_program
            && Launch::detect().is_some_and(|launch| launch.count.is_some() || launch.rank > 0)
        {
            return launch::report(&anyhow!(
                "`manycore {}` studies the threads of one process, so start it once, without a launcher's ranks",
                first.display()
            ));
        }
        launch::run(|| self.dispatch(arguments()))
    }

    /// Takes the process's arguments as the options of one benchmark.
    pub fn run_only(&self, name: &str) -> ExitCode {
        launch::run(|| {
            let entry = self.find(name).with_context(|| format!("there is no benchmark {name}"))?;
            let command = benchmark::command(entry).version(env!("CARGO_PKG_VERSION"));
            benchmark::run(entry, &self.reporter(), &command.try_get_matches_from(arguments())?)
        })
    }

    pub(crate) fn reporter(&self) -> Reporter {
        Reporter(self.entries.iter().map(|entry| entry.description.profile).collect())
    }

    fn find(&self, name: impl AsRef<OsStr>) -> Option<&Entry> {
        self.entries.iter().find(|entry| name.as_ref() == entry.name())
    }

    fn dispatch(&self, mut arguments: Vec<OsString>) -> Result<ExitCode> {
        let first = arguments.get(1).map(|first| first.to_string_lossy().into_owned());
        let is_option =
            |word: &str| word.starts_with("--") && !["--help", "--version"].contains(&word);
        let kernels = self.entries.iter().filter(|entry| !entry.description.profile.is_probe);
        if let Ok(only) = kernels.exactly_one()
            && first.as_deref().is_none_or(is_option)
        {
            arguments.insert(1, only.name().into());
        } else if first.as_deref() == Some("generate") {
            let named = generate::name_benchmark(&self.entries, &arguments[2..])?;
            arguments.splice(2.., named);
        }
        let (matches, reporter) =
            (self.command().try_get_matches_from(arguments)?, &self.reporter());
        let (name, options) = matches.subcommand().expect("a subcommand is required");
        match (name, self.find(name)) {
            (_, Some(entry)) => benchmark::run(entry, reporter, options),
            ("bench", _) => bench::run(&self.entries, reporter, options),
            _ if !Ranks::world().is_root() => Ok(ExitCode::SUCCESS),
            ("generate", _) => {
                let (name, options) = options.subcommand().expect("a subcommand is required");
                generate::run(self.find(name).expect("each subcommand is a benchmark"), options)
            }
            _ => match Tool::from_arg_matches(&matches)? {
                Tool::Topology(options) => topology::run(options),
                Tool::Place(options) => place::run(*options),
                Tool::Report(options) => report::run(reporter, options),
                Tool::Compare(options) => compare::run(reporter, options),
                Tool::Completions { shell } => {
                    let mut script = Vec::new();
                    clap_complete::generate(shell, &mut self.command(), "manycore", &mut script);
                    print(&String::from_utf8(script)?).map(|()| ExitCode::SUCCESS)
                }
            },
        }
    }

    fn command(&self) -> Command {
        let command = Command::new("manycore")
            .subcommand(bench::command(&self.entries))
            .subcommands(self.entries.iter().map(benchmark::command))
            .subcommands(generate::command(&self.entries));
        Tool::augment_subcommands(command)
            .about(env!("CARGO_PKG_DESCRIPTION"))
            .version(env!("CARGO_PKG_VERSION"))
            .after_help(self.examples)
            .subcommand_required(true)
            .arg_required_else_help(true)
    }
}

fn arguments() -> Vec<OsString> {
    super::options::join_negative_values(std::env::args_os())
}

#[cfg(test)]
mod tests {
    #[test]
    fn no_two_options_clash() {
        super::Suite::standard().command().debug_assert();
    }
}
