//! `manycore generate`: writes a generated problem to a file.

use std::any::TypeId;
use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, bail, ensure};
use clap::error::ErrorKind;
use clap::{Arg, ArgMatches, Args, Command, FromArgMatches};
use itertools::Itertools;

use super::options;
use super::placement::PlacementOptions;
use crate::affinity::{Team, Topology};
use crate::formats;
use crate::harness::Scale;
use crate::harness::console::note;
use crate::harness::entry::Entry;

const EXAMPLES: &str = "\
Examples:
  manycore generate jacobi --size 2000 --save system.mtx
  manycore generate barnes-hut --model galaxies --size 1M --seed 7 --save bodies.npy
  manycore generate --model king --size 1e4 --save king.csv    the options imply the benchmark";

#[derive(Args)]
#[group(skip)]
struct Options {
    /// The generator's seed [default: 1]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,

    /// The file to write; the extension picks the format
    #[arg(long, value_name = "FILE", visible_alias = "output", short = 'o')]
    save: PathBuf,

    #[command(flatten)]
    placement: PlacementOptions,
}

/// Only for a suite that has something to generate.
pub fn command(entries: &[Entry]) -> Option<Command> {
    let command = Command::new("generate")
        .about("Write a generated problem to a file")
        .subcommands(writers(entries).map(subcommand))
        .subcommand_value_name("BENCHMARK")
        .subcommand_help_heading("Benchmarks")
        .disable_help_subcommand(true)
        .subcommand_required(true)
        .arg_required_else_help(true)
        .after_help(EXAMPLES);
    Some(command).filter(Command::has_subcommands)
}

fn writers(entries: &[Entry]) -> impl Iterator<Item = &Entry> {
    entries.iter().filter(|entry| entry.description.writes_problem)
}

fn subcommand(benchmark: &Entry) -> Command {
    let command = (benchmark.command())
        .mut_arg("size", |size| size.value_name("N").help("The size, as 4096, 1e6, 1M or 4k"))
        .mut_arg("variant", |variant| variant.hide(true));
    Options::augment_args(command)
        .about(format!("Write the problem of `manycore {}`", benchmark.name()))
        .long_about(None)
        .after_help(EXAMPLES)
        .after_long_help(None)
}

/// Puts the benchmark's name in front of the arguments of `generate` if they only imply it: by
/// options that one benchmark alone takes, or by starting with the value of one, as `king`.
pub fn name_benchmark(entries: &[Entry], arguments: &[OsString]) -> Result<Vec<OsString>> {
    let is_known = |word: &OsString| {
        word == "-h" || word == "--help" || writers(entries).any(|entry| word == entry.name())
    };
    if arguments.first().is_none_or(is_known) {
        return Ok(arguments.to_vec());
    }
    let benchmarks = entries.iter().filter(|entry| entry.description.is_implied_by_options);
    let lines = benchmarks.flat_map(|benchmark| candidate_lines(benchmark, arguments));
    if let Ok(line) = lines.dedup_by(|a, b| a[0] == b[0]).exactly_one() {
        return Ok(line);
    }
    let names = writers(entries).map(Entry::name).join(", ");
    bail!("name the benchmark first, as in `manycore generate NAME --save FILE`; there are {names}")
}

/// The full command lines that `arguments` could stand for, if they are meant for `benchmark`.
fn candidate_lines(benchmark: &Entry, arguments: &[OsString]) -> Vec<Vec<OsString>> {
    let command = subcommand(benchmark);
    let line = |option: Option<String>| -> Vec<OsString> {
        let front = [benchmark.name().to_owned()].into_iter().chain(option).map(OsString::from);
        front.chain(arguments.iter().cloned()).collect()
    };
    let fault =
        |line: &Vec<OsString>| Some(command.clone().try_get_matches_from(line).err()?.kind());
    if arguments[0].as_encoded_bytes().starts_with(b"-") {
        // Any other fault is best explained by this benchmark's parser.
        let lines = [line(None)].into_iter();
        return lines.filter(|line| fault(line) != Some(ErrorKind::UnknownArgument)).collect();
    }
    let takes_any_word = |option: &Arg| {
        let (kind, listed) = (option.get_value_parser().type_id(), option.get_possible_values());
        listed.is_empty() && (kind == TypeId::of::<PathBuf>() || kind == TypeId::of::<String>())
    };
    let options = benchmark.own_options();
    let names =
        options.get_arguments().filter(|&option| !takes_any_word(option)).filter_map(Arg::get_long);
    let lines = names.map(|name| line(Some(format!("--{name}"))));
    lines
        .filter(|line| fault(line).is_none_or(|kind| kind == ErrorKind::MissingRequiredArgument))
        .collect()
}

pub fn run(benchmark: &Entry, matches: &ArgMatches) -> Result<ExitCode> {
    let Options { seed, save, placement } = Options::from_arg_matches(matches)?;
    formats::check_problem_output(&save)?;
    let (seed, scale) = (seed.unwrap_or(options::DEFAULT_SEED), Scale::of(&Topology::detect()?));
    let workloads = benchmark.workloads(matches, seed, scale, true)?;
    let problems = workloads
        .iter()
        .unique_by(|one| ["size", "input"].map(|name| one.params.get(name)))
        .count();
    ensure!(
        problems == 1,
        "a file holds one problem, and these lists make {problems}; give one value of each"
    );
    let [(_, placement)] = &placement.resolve(&Topology::detect()?, &Default::default())?[..]
    else {
        bail!("generate takes one thread count and one policy");
    };
    workloads[0].write_problem(&Team::new(placement)?, &save)?;
    note(&format!("Wrote {}", save.display()));
    Ok(ExitCode::SUCCESS)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_option_or_its_value_implies_the_benchmark() {
        let words = |text: &str| text.split(' ').map(OsString::from).collect::<Vec<_>>();
        let entries = crate::benchmarks::kernels();
        let stars = entries.iter().find(|entry| entry.name() == "barnes-hut").unwrap();
        let read = |text| candidate_lines(stars, &words(text));
        for typed in ["--model king --size 1e4 --output k.npy", "king --size 1e4 --output k.npy"] {
            assert_eq!(read(typed), [words("barnes-hut --model king --size 1e4 --output k.npy")]);
        }
        assert_eq!(read("--model queen").len(), 1, "its own parser explains the fault");
        assert!(read("queen --save k.npy").is_empty());
        assert!(read("--storage dense --save a.mtx").is_empty());
    }
}
