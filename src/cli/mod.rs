//! Flags and environment, turned into cases.

mod allocator;
mod bench;
mod benchmark;
mod compare;
mod dry_run;
mod generate;
mod job;
mod launch;
mod memory;
mod options;
mod place;
mod placement;
mod placer;
mod report;
mod simulation;
mod threads;
mod topology;

use std::ffi::{OsStr, OsString};
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{Command, FromArgMatches, Subcommand};

pub use allocator::Allocator;
pub use placement::PlacementOptions;

use crate::benchmarks::ALL;
use crate::distributed::Ranks;
use crate::suite::{Benchmark, print, signals};

const EXAMPLES: &str = "\
Examples:
  manycore bench                                        the whole suite, with a report
  manycore strassen --size 4096 --variant fused,gemm    two variants side by side
  manycore jacobi --matrix a.mtx --tolerance 1e-8       your own system
  manycore barnes-hut --size 1M --threads sweep         scaling from one thread to all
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

impl Tool {
    fn run(self) -> Result<ExitCode> {
        match self {
            Self::Topology(options) => topology::run(options),
            Self::Place(options) => place::run(*options),
            Self::Report(options) => report::run(options),
            Self::Compare(options) => compare::run(options),
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut command(), "manycore", &mut script);
                print(&String::from_utf8(script)?).map(|()| ExitCode::SUCCESS)
            }
        }
    }
}

/// Runs the command line. A benchmark's own binary passes its name as `subcommand`.
pub fn main(subcommand: Option<&str>) -> ExitCode {
    launch::run(|| dispatch(subcommand, options::join_negative_values(std::env::args_os())))
}

fn dispatch(subcommand: Option<&str>, mut arguments: Vec<OsString>) -> Result<ExitCode> {
    signals::survive_file_size_limit()?;
    if let Some(name) = subcommand {
        let benchmark = find(name).with_context(|| format!("there is no benchmark {name}"))?;
        let command = benchmark::command(benchmark).version(env!("CARGO_PKG_VERSION"));
        return benchmark::run(benchmark, &command.try_get_matches_from(arguments)?);
    }
    if arguments.get(1).is_some_and(|first| first == "generate") {
        let named = generate::name_benchmark(&arguments[2..])?;
        arguments.splice(2.., named);
    }
    let matches = command().try_get_matches_from(arguments)?;
    let (name, options) = matches.subcommand().expect("a subcommand is required");
    match (name, find(name)) {
        (_, Some(benchmark)) => benchmark::run(benchmark, options),
        ("bench", _) => bench::run(options),
        _ if !Ranks::world().is_root() => Ok(ExitCode::SUCCESS),
        ("generate", _) => {
            let (name, options) = options.subcommand().expect("a subcommand is required");
            generate::run(find(name).expect("each subcommand is a benchmark"), options)
        }
        _ => Tool::from_arg_matches(&matches)?.run(),
    }
}

fn command() -> Command {
    let command = Command::new("manycore")
        .subcommand(bench::command())
        .subcommands(ALL.iter().map(|&benchmark| benchmark::command(benchmark)))
        .subcommand(generate::command());
    Tool::augment_subcommands(command)
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .version(env!("CARGO_PKG_VERSION"))
        .after_help(EXAMPLES)
        .subcommand_required(true)
        .arg_required_else_help(true)
}

fn find(name: impl AsRef<OsStr>) -> Option<&'static dyn Benchmark> {
    ALL.iter().copied().find(|benchmark| name.as_ref() == benchmark.name())
}

#[cfg(test)]
mod tests {
    #[test]
    fn no_two_options_clash() {
        super::command().debug_assert();
    }
}
