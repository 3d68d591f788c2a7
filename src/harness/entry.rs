//! A benchmark in a suite, with its types erased.

use std::ops::Deref;

use anyhow::{Result, bail, ensure};
use clap::builder::PossibleValuesParser;
use clap::parser::ValueSource;
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches};
use itertools::Itertools;
use serde_json::Value;

use super::values::parse_positive;
use super::{Benchmark, Description, Preset, Request, Scale, Study};
use crate::record::Fields;

const MAX_CASES: usize = 10_000;

/// Refuses lists of these lengths if their product is too many cases.
pub fn check_case_count(lengths: &[usize]) -> Result<()> {
    let count = lengths.iter().fold(1usize, |count, &length| count.saturating_mul(length.max(1)));
    ensure!(
        count <= MAX_CASES,
        "the lists multiply to {count} cases, and the limit is {MAX_CASES}; split the sweep"
    );
    Ok(())
}

/// One benchmark of a suite.
#[derive(Clone)]
pub struct Entry {
    pub description: Description,
    pub studies: fn(Preset, Scale) -> Vec<Study>,
    variants: Vec<&'static str>,
    add_options: fn(Command) -> Command,
    workloads: fn(&ArgMatches, Request<usize>) -> Result<Vec<Workload>>,
}

/// One variant on one problem.
pub struct Workload {
    pub variant: &'static str,
    pub params: Fields,
    /// Where it is a narrow team's share of a larger workload, the params in which that differs.
    pub stands_for: Option<Fields>,
    benchmark: Box<dyn Benchmark>,
}

impl Entry {
    pub fn of<B: Benchmark>() -> Self {
        let mut description = B::describe();
        let variants = B::variants().into_iter().map(|(name, _)| name).collect_vec();
        (description.profile.name, description.profile.default_variant) =
            (description.name, variants[0]);
        let add_options = B::Options::augment_args;
        Self { description, studies: B::studies, variants, add_options, workloads: workloads::<B> }
    }

    pub fn name(&self) -> &'static str {
        self.description.name
    }

    /// The benchmark's own options, without `--size` and `--variant`.
    pub fn own_options(&self) -> Command {
        (self.add_options)(Command::new(self.name()))
    }

    /// Its subcommand, with the options that choose workloads.
    pub fn command(&self) -> Command {
        let list = |name: &'static str| {
            Arg::new(name)
                .long(name)
                .value_name("LIST")
                .value_delimiter(',')
                .action(ArgAction::Append)
        };
        let size =
            list("size").value_parser(parse_positive).help("Problem sizes, as 4096, 1e6, 1M or 4k");
        let names = PossibleValuesParser::new(self.variants.iter().copied().chain(["all"]));
        let variant = list("variant")
            .default_value(self.variants[0])
            .value_parser(names)
            .help("Variants to compare");
        // A program's commands are its variants, and it knows its own size.
        let choices = [size, variant].into_iter().filter(|_| !self.description.profile.is_program);
        let command = Command::new(self.name()).next_help_heading("Problem").args(choices);
        (self.add_options)(command)
            .about(self.description.about)
            .long_about(None)
            .after_help(self.description.examples)
    }

    /// The distinct workloads that `matches` of its [`command`](Self::command) ask for.
    pub fn workloads(
        &self,
        matches: &ArgMatches,
        seed: u64,
        scale: Scale,
        is_for_file: bool,
    ) -> Result<Vec<Workload>> {
        let sizes = matches
            .try_get_many("size")
            .into_iter()
            .flatten()
            .flatten()
            .copied()
            .unique()
            .collect_vec();
        let named = |name: &String| {
            self.variants.iter().positions(|known| name == known || name == "all").collect_vec()
        };
        let variants = matches
            .try_get_many("variant")
            .into_iter()
            .flatten()
            .flatten()
            .flat_map(named)
            .unique()
            .collect_vec();

        // Before any file is read, or any list multiplied out.
        let options = self.own_options();
        let ids = || options.get_arguments().map(|option| option.get_id().as_str());
        let lists = options.get_arguments().filter(|option| option.get_value_delimiter().is_some());
        let lengths =
            lists.filter_map(|option| Some(matches.get_raw(option.get_id().as_str())?.len()));
        check_case_count(&lengths.chain([sizes.len(), variants.len()]).collect_vec())?;

        let given = ids().filter(|id| matches.value_source(id) == Some(ValueSource::CommandLine));
        let given = given.map(String::from).collect();
        let all = (self.workloads)(
            matches,
            Request { sizes, variants, seed, scale, is_for_file, given },
        )?;
        // Repeats arise where a variant ignores an option that is being swept.
        Ok(all
            .into_iter()
            .unique_by(|workload| (workload.variant, workload.params.clone()))
            .collect())
    }
}

/// The `request` names its variants by their indices in the benchmark's list.
fn workloads<B: Benchmark>(matches: &ArgMatches, request: Request<usize>) -> Result<Vec<Workload>> {
    let (Request { sizes, variants, seed, scale, is_for_file, given }, all) =
        (request, B::variants());
    let variants = variants.into_iter().map(|at| all[at].1).collect();
    let request = Request { sizes, variants, seed, scale, is_for_file, given };
    let named = |workload: B| match all.iter().find(|(_, variant)| *variant == workload.variant()) {
        Some(&(name, _)) => Workload::new(name, Box::new(workload)),
        None => bail!("a workload has a variant that its benchmark does not list"),
    };
    B::workloads(B::Options::from_arg_matches(matches)?, &request)?.into_iter().map(named).collect()
}

impl Workload {
    pub fn new(variant: &'static str, benchmark: Box<dyn Benchmark>) -> Result<Self> {
        let Value::Object(mut params) = benchmark.params() else {
            bail!("a workload's params must be a JSON object");
        };
        params.retain(|_, value| !value.is_null());
        Ok(Self { variant, params, stands_for: None, benchmark })
    }

    /// Makes this the stand-in for `whole`, unless they are the same.
    pub fn stand_in_for(&mut self, whole: &Self) {
        let mut differing = whole.params.clone();
        differing.retain(|name, value| self.params.get(name) != Some(value));
        self.stands_for = (!differing.is_empty()).then_some(differing);
    }
}

impl Deref for Workload {
    type Target = dyn Benchmark;

    fn deref(&self) -> &Self::Target {
        &*self.benchmark
    }
}
