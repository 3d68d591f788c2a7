//! What a benchmark gives the suite.
//!
//! A [`Benchmark`] turns options into [`Workload`]s. A case is a workload on one placement and one
//! instruction set; preparing it gives a [`Trial`], which the suite times and then assesses.

use std::path::Path;

use anyhow::{Result, bail};
use clap::{ArgMatches, Command};
use serde_json::Value;

use crate::affinity::{Placement, Team};
use crate::data::memory::Census;
use crate::distributed::Ranks;
use crate::record::{Check, Fields};
use crate::simd::Isa;

/// A subcommand that the suite can sweep, time, record and chart.
pub trait Benchmark: Sync {
    fn name(&self) -> &'static str;

    /// The values of `--variant`, default first.
    fn variants(&self) -> Vec<&'static str>;

    /// Adds the description, the examples and the benchmark's own options to its subcommand.
    fn describe(&self, command: Command) -> Command;

    /// One workload for each combination of sizes, variants and own options. Reads input files,
    /// but generates nothing.
    fn workloads(&self, request: &Request, options: &ArgMatches) -> Result<Vec<Box<dyn Workload>>>;

    /// What `manycore bench` runs on a machine of this scale.
    fn studies(&self, preset: Preset, scale: Scale) -> Vec<Study>;

    /// Why it means nothing in virtual time, if so.
    fn needs_real_machine(&self) -> Option<&'static str> {
        None
    }

    /// Whether its result is modelled, and the same in every run. One run is then enough.
    fn is_model(&self) -> bool {
        false
    }

    /// Whether `generate` may tell it from its options. One that shares them with another cannot.
    fn can_go_unnamed(&self) -> bool {
        true
    }

    /// Writes the generated problem of `manycore generate NAME` to `path`.
    fn generate(
        &self,
        _team: &Team,
        _request: &Request,
        _options: &ArgMatches,
        _path: &Path,
    ) -> Result<()> {
        bail!("{} has no problem to write to a file", self.name())
    }
}

/// The common options that shape a workload.
#[derive(Clone, Debug)]
pub struct Request {
    /// Each at least 1. Empty without `--size`.
    pub sizes: Vec<usize>,
    /// Never empty.
    pub variants: Vec<&'static str>,
    pub seed: u64,
}

/// One variant on one problem, before anything is allocated.
pub trait Workload {
    fn variant(&self) -> &'static str;

    /// All else that tells this workload from another. Those with equal `size` and `input` solve
    /// the same problem, so the suite compares them and runs them interleaved.
    fn params(&self) -> Fields;

    /// An upper estimate of the bytes that a trial holds, its check included.
    fn memory(&self, threads: usize) -> u64;

    /// What it would measure that the CPUs of `placement` lack. Such a case is skipped.
    fn lack(&self, _placement: &Placement) -> Option<String> {
        None
    }

    /// The files that the user asked this workload to write, besides `--save`.
    fn outputs(&self) -> Vec<Output<'_>> {
        Vec::new()
    }

    /// Whether its threads go on working until they hear from the others, and do not wait.
    fn polls(&self) -> bool {
        false
    }

    /// Builds the problem and the workspace, first touching them on `team`.
    fn prepare(&self, team: &Team, isa: Isa) -> Result<Box<dyn Trial>>;

    /// What [`memory`](Self::memory) is for one of several `ranks`. The suite asks before anything
    /// runs, so this is where a workload says why it cannot be distributed.
    fn rank_memory(&self, _ranks: usize, _threads: usize) -> Result<u64> {
        bail!("it has no distributed form")
    }

    /// Builds this rank's part, of several. All ranks then call the trial in step. Only the root's
    /// assessment is recorded, so it speaks for all, and only the root writes files.
    fn prepare_across(&self, _ranks: &Ranks, _team: &Team, _isa: Isa) -> Result<Box<dyn Trial>> {
        bail!("it has no distributed form")
    }
}

/// A file that a single case writes when it ends.
#[derive(Clone, Copy, Debug)]
pub struct Output<'a> {
    /// The option that asked for it, such as `--save`.
    pub option: &'static str,
    pub path: &'a Path,
}

/// A prepared case. Every call gets the team that prepared it.
pub trait Trial {
    /// Decides what the options leave open, before a visit's first run, and names the decision.
    /// The case's later visits get that as `earlier`, so that all its samples time one algorithm.
    fn settle_plan(&mut self, _team: &Team, _earlier: Option<&Value>) -> Result<Option<Value>> {
        Ok(None)
    }

    /// Restores the starting state before each run, untimed.
    fn reset(&mut self, _team: &Team) -> Result<()> {
        Ok(())
    }

    /// The timed run.
    fn run(&mut self, team: &Team) -> Result<()>;

    /// Checks the last run's result. `seconds` is the median time, for rates.
    fn assess(&mut self, team: &Team, seconds: f64) -> Result<Assessment>;

    /// About how many bytes the last run read or wrote, wherever they lay.
    fn bytes_moved(&self) -> f64 {
        0.0
    }

    /// Lists the memory that a run works on, and who works on it.
    fn list_pages(&self, _census: &mut Census) {}

    /// Writes a result of the last run, in the input's order.
    fn save(&self, output: Output) -> Result<()> {
        bail!("this benchmark has no result for {}", output.option)
    }
}

/// What a trial says of its last run.
#[derive(Clone, Debug)]
pub struct Assessment {
    pub check: Check,
    /// The headline rate and its unit, which become the metrics `rate` and `rate_unit`.
    pub rate: (f64, &'static str),
    pub metrics: Fields,
    /// Each with its remedy.
    pub warnings: Vec<String>,
    /// Why a solver did not reach its tolerance, which makes the exit code 3.
    pub unconverged: Option<String>,
}

impl Assessment {
    pub fn new(check: Check, rate: (f64, &'static str), metrics: Fields) -> Self {
        Self { check, rate, metrics, warnings: Vec::new(), unconverged: None }
    }
}

/// How thorough `manycore bench` is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Preset {
    /// Seconds: each case of quick once, at a tiny size, to see that all works
    Smoke,
    /// A few minutes on any machine
    Quick,
    /// More sizes, variants and repeats
    Full,
    /// The published Xeon Phi experiments, at their sizes
    Phi,
}

/// What a preset sizes its problems by. It is the same on every run on one machine.
#[derive(Clone, Copy, Debug)]
pub struct Scale {
    pub cores: usize,
    /// The NUMA nodes of those cores, and those whose memory is allowed.
    pub cpu_nodes: usize,
    pub memory_nodes: usize,
    /// The bytes that the machine and its limits allow this process in all.
    pub memory: u64,
    /// The bytes in all last-level caches together.
    pub cache: u64,
    /// Whether times are virtual. One real core then does the work of all.
    pub is_simulated: bool,
}

/// One part of a preset: a command line that a user could type, and what to vary under it.
#[derive(Clone, Debug)]
pub struct Study {
    pub axis: Axis,
    /// Separated by spaces, without `--threads` or `--affinity`.
    pub arguments: String,
}

/// What the suite varies in a study.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Axis {
    /// Thread counts from one to all, under the default policy.
    Threads,
    /// The policies, at the thread counts where they differ most.
    Affinity,
    /// Nothing: all CPUs, under the default policy.
    Fixed,
}

impl Axis {
    pub fn study(self, arguments: impl Into<String>) -> Study {
        Study { axis: self, arguments: arguments.into() }
    }
}
