//! What a benchmark gives the harness.

use std::path::Path;

use anyhow::{Result, bail, ensure};
use serde_json::Value;

use super::{Axis, Effort, Output, Pace, Preset, Scale, Study, Trial};
use crate::affinity::{Placement, Team};
use crate::data::memory::MemoryPolicy;
use crate::distributed::Job;
use crate::report::profile::Profile;

/// A subcommand that the harness sweeps, times, records and charts.
///
/// A value of the type is one *workload*: one variant on one problem, before anything is allocated.
/// The harness runs each on every placement, memory policy and instruction set that was asked for.
pub trait Benchmark: 'static {
    /// Its own options, or `()`. One with a `value_delimiter` is a list that sweeps.
    type Options: clap::Args
    where
        Self: Sized;

    /// One of the rival ways to solve a problem.
    type Variant: Copy + PartialEq
    where
        Self: Sized;

    /// Its name and its help.
    fn describe() -> Description
    where
        Self: Sized;

    /// The values of `--variant`, default first.
    fn variants() -> Vec<(&'static str, Self::Variant)>
    where
        Self: Sized;

    /// One workload for each combination of sizes, variants and own options. Repeats are dropped.
    /// It may read input files, but generates nothing.
    fn workloads(options: Self::Options, request: &Request<Self::Variant>) -> Result<Vec<Self>>
    where
        Self: Sized;

    /// What `bench` runs on a machine of this scale. By default, every variant at the default size.
    /// A narrow team gets the same studies for a machine of its own width, in the same order.
    fn studies(_preset: Preset, _scale: Scale) -> Vec<Study>
    where
        Self: Sized,
    {
        vec![Axis::Threads.study("--variant all"), Axis::Affinity.study("")]
    }

    /// This workload's variant.
    fn variant(&self) -> Self::Variant
    where
        Self: Sized;

    /// A JSON object with all else that tells this workload from another; nulls are left out.
    /// Workloads with equal `size` and `input` solve the same problem, so they take turns and are compared.
    fn params(&self) -> Value;

    /// An upper estimate of the bytes that a trial holds, its check included.
    fn memory(&self, threads: usize) -> u64;

    /// What it costs a team of that pace. Without this, `--dry-run` takes a case to use its budget.
    fn effort(&self, _pace: Pace) -> Option<Effort> {
        None
    }

    /// Builds the problem and the workspace, first touching them on the job's team.
    fn prepare(&self, job: &Job) -> Result<Box<dyn Trial>>;

    /// Stands in for [`prepare`](Self::prepare) where the profile says that it is a program.
    #[doc(hidden)]
    fn prepare_outside(&self, _: &Placement, _: &MemoryPolicy) -> Result<Box<dyn Trial>> {
        bail!("it runs on a team")
    }

    /// What it would measure that the CPUs of `placement` lack. Such a case is skipped.
    fn lack(&self, _placement: &Placement) -> Option<String> {
        None
    }

    /// Whether its threads go on working until they hear from the others, and do not wait.
    fn polls(&self) -> bool {
        false
    }

    /// The files that the user asked this workload to write, besides `--save`.
    fn outputs(&self) -> Vec<Output<'_>> {
        Vec::new()
    }

    /// Writes the problem to a file, for the command `generate`. See [`Description::writes_problem`].
    fn write_problem(&self, _team: &Team, _path: &Path) -> Result<()> {
        bail!("it has no problem to write to a file")
    }

    /// What [`memory`](Self::memory) is for one of several `ranks`, or why it cannot be distributed.
    /// All ranks then prepare and call the trial in step. Only the first one's assessment is
    /// recorded, and only it writes files.
    #[doc(hidden)]
    fn rank_memory(&self, _ranks: usize, _threads: usize) -> Result<u64> {
        bail!("it has no distributed form")
    }
}

/// What the command line and the report know of a benchmark. Start from [`Description::new`].
#[derive(Clone, Copy)]
pub struct Description {
    /// Its subcommand, and the `benchmark` of its records.
    pub name: &'static str,
    /// One line for the list of commands.
    pub about: &'static str,
    /// The end of its help.
    pub examples: &'static str,
    /// Its own columns, charts and published figures.
    pub profile: Profile,
    /// Why it means nothing in virtual time, if so.
    pub needs_real_machine: Option<&'static str>,
    /// Whether it has [`Benchmark::write_problem`].
    pub writes_problem: bool,
    /// Whether `generate` may tell it from its options, which no other such benchmark may share.
    pub is_implied_by_options: bool,
}

impl Description {
    /// With no examples, and the general charts.
    pub const fn new(name: &'static str, about: &'static str) -> Self {
        Self {
            name,
            about,
            examples: "",
            profile: Profile::DEFAULT,
            needs_real_machine: None,
            writes_problem: false,
            is_implied_by_options: false,
        }
    }
}

/// The options that every benchmark has, as far as they shape a workload.
#[derive(Clone, Debug)]
pub struct Request<V> {
    /// Each at least 1. Empty without `--size`.
    pub sizes: Vec<usize>,
    /// Never empty.
    pub variants: Vec<V>,
    /// For generated problems.
    pub seed: u64,
    /// The machine that it will run on, for default sizes.
    pub scale: Scale,
    /// Whether the problem will only be written to a file, and not run.
    pub(crate) is_for_file: bool,
    /// The names of the options on the command line.
    pub(super) given: Vec<String>,
}

impl<V> Request<V> {
    /// The sizes asked for, or else the benchmark's default.
    pub fn sizes_or(&self, default: usize) -> Vec<usize> {
        if self.sizes.is_empty() { vec![default] } else { self.sizes.clone() }
    }

    /// Refuses `--size` beside an `option` that names a file.
    pub fn refuse_size(&self, option: &str) -> Result<()> {
        ensure!(self.sizes.is_empty(), "{option} sets the size, so leave out --size");
        Ok(())
    }

    /// Whether the user typed the option with this field's name, and did not leave it to its default.
    pub fn is_given(&self, field: &str) -> bool {
        self.given.iter().any(|given| given == field)
    }
}
