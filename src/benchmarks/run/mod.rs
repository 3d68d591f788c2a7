//! `manycore run`: a study of the user's own program.

pub mod keeper;
mod report;
mod trial;
mod verdict;

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use anyhow::{Result, bail, ensure};
use itertools::Itertools;
use regex::bytes::Regex;
use serde_json::{Value, json};

use self::keeper::Keeper;
use crate::affinity::Placement;
use crate::data::memory::MemoryPolicy;
use crate::distributed::Job;
use crate::harness::values::parse_seconds;
use crate::harness::{Benchmark, Description, Preset, Request, Scale, Study, Trial};

const SEPARATOR: &str = ":::";
/// The names of the commands, as variants.
const NUMBERS: [&str; 9] = ["1", "2", "3", "4", "5", "6", "7", "8", "9"];
const EXAMPLES: &str = "\
Examples:
  manycore run --threads sweep --affinity compact,scatter,distrib -- ./stencil 4000
  manycore run --env OMP_SCHEDULE=static --env OMP_SCHEDULE=dynamic,4 --seconds 'took ([0-9.]+)' -- ./a.out
  manycore run --threads sweep --time-limit 2h -- xz -T{threads} -kc data
  manycore run --threads 8 -- ./old input ::: ./new input      exits with 1 if new is slower";

#[derive(clap::Args)]
pub struct Options {
    /// Set a variable; given again for one name, it sweeps
    #[arg(long, value_name = "NAME=VALUE", value_parser = parse_variable)]
    env: Vec<(String, String)>,

    /// Take the time from the program's output: the first group of the last match
    #[arg(long, value_name = "REGEX", value_parser = parse_time_pattern)]
    seconds: Option<String>,

    /// Fail a case whose output lacks this
    #[arg(long, value_name = "REGEX", value_parser = |text: &str| Regex::new(text).map(|_| text.to_owned()))]
    expect: Option<String>,

    /// End a run that takes longer, and fail its case
    #[arg(long, value_name = "DURATION", value_parser = parse_seconds)]
    timeout: Option<f64>,

    /// The program and its arguments, in which {threads} becomes the count; ::: parts rivals
    #[arg(last = true, required = true, value_name = "COMMAND")]
    command: Vec<String>,
}

fn parse_variable(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) =
        text.split_once('=').filter(|(name, _)| !name.is_empty()).ok_or("expected NAME=VALUE")?;
    match name {
        "OMP_NUM_THREADS" => Err("give the thread counts with --threads"),
        _ => Ok((name.to_owned(), value.to_owned())),
    }
}

fn parse_time_pattern(text: &str) -> Result<String, String> {
    match Regex::new(text).map_err(|error| error.to_string())?.captures_len() {
        1 => Err("put the number in brackets, as in 'took ([0-9.]+)'".to_owned()),
        _ => Ok(text.to_owned()),
    }
}

/// One command, with one value of each variable.
#[derive(Clone)]
pub struct Run {
    number: usize,
    command: Arc<Command>,
    env: BTreeMap<String, String>,
    options: Arc<Options>,
    keeper: Arc<Keeper>,
}

struct Command {
    words: Vec<String>,
    /// Set by its first run that ends well: whether `--seconds` found a time in its output.
    prints_time: OnceLock<bool>,
}

impl Benchmark for Run {
    type Options = Options;
    type Variant = usize;

    fn describe() -> Description {
        Description {
            examples: EXAMPLES,
            profile: report::PROFILE,
            needs_real_machine: Some("virtual time cannot follow another program's threads"),
            ..Description::new("run", "Sweep threads and placements over your own program")
        }
    }

    fn variants() -> Vec<(&'static str, usize)> {
        NUMBERS.into_iter().zip(0..).collect()
    }

    fn workloads(options: Options, _: &Request<usize>) -> Result<Vec<Self>> {
        let commands = options.command.split(|word| word == SEPARATOR).collect_vec();
        ensure!(
            commands.iter().all(|words| !words.is_empty()),
            "{SEPARATOR} needs a command on each side"
        );
        ensure!(commands.len() <= NUMBERS.len(), "the limit is {} commands", NUMBERS.len());
        let command = |words: &[String]| {
            Arc::new(Command { words: words.to_vec(), prints_time: OnceLock::new() })
        };
        let commands = commands.into_iter().map(command).collect_vec();

        let values = options.env.iter().cloned().into_group_map_by(|(name, _)| name.clone());
        let values = BTreeMap::from_iter(values).into_values().collect_vec();
        crate::harness::entry::check_case_count(&values.iter().map(Vec::len).collect_vec())?;
        let (options, keeper) = (Arc::new(options), Arc::<Keeper>::default());
        let mut runs = Vec::new();
        for env in values.into_iter().multi_cartesian_product().map(BTreeMap::from_iter) {
            runs.extend(commands.iter().cloned().enumerate().map(|(number, command)| Self {
                number,
                command,
                env: env.clone(),
                options: options.clone(),
                keeper: keeper.clone(),
            }));
        }
        Ok(runs)
    }

    fn studies(_: Preset, _: Scale) -> Vec<Study> {
        Vec::new()
    }

    fn variant(&self) -> usize {
        self.number
    }

    fn params(&self) -> Value {
        let Options { seconds, expect, .. } = &*self.options;
        json!({"command": self.command.words, "env": self.env, "seconds": seconds, "expect": expect})
    }

    fn memory(&self, _threads: usize) -> u64 {
        0
    }

    fn prepare(&self, _: &Job) -> Result<Box<dyn Trial>> {
        bail!("a program runs outside the team")
    }

    fn prepare_outside(
        &self,
        placement: &Placement,
        memory: &MemoryPolicy,
    ) -> Result<Box<dyn Trial>> {
        Ok(Box::new(trial::Prepared::new(self.clone(), placement, memory)))
    }
}
