//! What `manycore NAME` and `manycore bench` do once they have their cases.

use std::collections::HashMap;
use std::process::ExitCode;
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use anyhow::{Result, bail, ensure};

use super::options::SessionOptions;
use super::simulation::Target;
use super::{dry_run, placement};
use crate::affinity::format_cpu_list;
use crate::affinity::hidden::team_address_space;
use crate::data::memory;
use crate::distributed::Ranks;
use crate::formats;
use crate::harness::Output;
use crate::harness::console::{is_closed_pipe, note, print, warn};
use crate::harness::measure::{Runner, StudyBudget, TRACE, Usage};
use crate::harness::plan::Case;
use crate::harness::session::{self, Outcome, signals};
use crate::harness::store::Store;
use crate::kernels::probes::yardstick::Yardstick;
use crate::record::{Machine, Saved, Settings};
use crate::report::{Report, Reporter};

/// What any case takes besides its estimate: small buffers, records, and the slack of a few mappings.
const RESERVE: u64 = 32 << 20;

pub struct Invocation<'a> {
    pub began: Instant,
    pub target: &'a Target,
    pub reporter: &'a Reporter,
    pub cases: Vec<Case>,
    pub settings: Settings,
    pub budget: StudyBudget,
    pub counters: bool,
    /// Whether the times mean anything, and so are guarded against a noisy machine.
    pub is_timed: bool,
    /// The files of `--save` and `--trace`.
    pub outputs: Vec<Output<'a>>,
    /// Whether a case that exceeds the memory is skipped, or refuses the whole command.
    pub skips_oversized: bool,
    pub session: &'a SessionOptions,
    /// What the reader of the results must know of the study's design.
    pub caveat: Option<String>,
    /// Whether the table is followed by the findings, and a folder gets the report.
    pub concludes: bool,
}

/// The NUMA nodes that a case may take memory from, and how much is available there.
#[derive(Clone)]
struct FreeMemory {
    nodes: Vec<usize>,
    bytes: u64,
    /// Whether the limit is the address space that `ulimit` leaves beside the team.
    is_address_space: bool,
}

impl FreeMemory {
    fn of_each(cases: &[Case], target: &Target) -> Vec<Self> {
        if target.is_elsewhere {
            let (nodes, bytes) = (Vec::new(), target.scale().memory);
            return vec![Self { nodes, bytes, is_address_space: false }; cases.len()];
        }
        let cpus = target.topology.cpus().len();
        let mut known = HashMap::new();
        let of = |case: &Case| {
            let measure = || {
                let nodes = match case.simulated {
                    Some(_) => memory::allowed_nodes(),
                    None => case.memory_policy.nodes(case.placement.nodes()),
                };
                let threads = case.threads();
                let has_yardstick = case.simulated.is_none() && threads <= cpus;
                let yardstick = if has_yardstick { Yardstick::bytes(&case.placement) } else { 0 };
                let beside_team =
                    |free: u64| free.saturating_sub(team_address_space(threads) + yardstick);
                let mappable = case.ranks.least(memory::mappable().map_or(u64::MAX, beside_team));
                let available = case.ranks.available_memory(&nodes);
                let bytes = available.min(mappable).saturating_sub(RESERVE);
                Self { nodes, bytes, is_address_space: mappable < available }
            };
            known.entry(Rc::as_ptr(&case.placement)).or_insert_with(measure).clone()
        };
        cases.iter().map(of).collect()
    }
}

impl Invocation<'_> {
    /// Refuses what cannot work, measures, and prints the results.
    pub fn run(&self) -> Result<ExitCode> {
        self.check_outputs()?;
        let ranks = Ranks::world();
        let free_memory = FreeMemory::of_each(&self.cases, self.target);
        let cases = self.cases_that_fit(&free_memory)?;
        if self.session.dry_run {
            let available = free_memory.iter().map(|free| free.bytes).max().unwrap_or(0);
            let listed = dry_run::list(&cases, self.session, self.target, self.budget, available);
            return listed.map(|()| ExitCode::SUCCESS);
        }
        self.caveat.iter().for_each(|caveat| warn(caveat));
        let machine =
            Machine { warnings: Vec::from_iter(self.caveat.clone()), ..self.target.machine() };
        let store =
            ranks.agree(if ranks.is_root() { self.open_files(&machine) } else { Ok(None) })?;

        signals::listen()?;
        // A small team puts all its pages on one NUMA node, which must not overflow.
        let batch_bytes = |free: &FreeMemory| {
            free.bytes / 2 / free.nodes.len().min(self.target.topology.numa_nodes()) as u64
        };
        let began = self.began;
        let runner = Runner {
            budget: self.budget,
            batch_bytes: ranks.least(free_memory.iter().map(batch_bytes).min().unwrap_or(0)),
            counters: self.counters,
            read_usage: self.is_timed.then_some(&Usage::read),
            takes_yardstick: self.is_timed,
            wait_policy: ranks.agree(placement::wait_policy())?,
            inputs: self.settings.inputs.clone(),
            reporter: self.reporter,
            outputs: self.outputs.clone(),
            clock: &move || began.elapsed().as_secs_f64(),
            interrupted: &signals::INTERRUPTED,
            ranks,
        };
        let outcome = session::run(&runner, &cases, &machine, store, self.session.json);
        let runs = [Saved {
            machine: Some(outcome.machine.clone()),
            records: outcome.records.clone(),
            label: String::new(),
        }];
        let report = self.concludes.then(|| self.reporter.report(&runs));
        let has_regression = report.as_ref().is_some_and(Report::has_regression);
        match self.summarize(&outcome, report) {
            Err(error) if !is_closed_pipe(&error) => Err(error),
            _ if outcome.code() == 0 && has_regression => Ok(ExitCode::FAILURE),
            _ => Ok(outcome.code().into()),
        }
    }

    /// The files that the user asked for.
    pub fn outputs(&self) -> Vec<Output<'_>> {
        let of_workloads = self.cases.iter().flat_map(|case| case.workload.outputs());
        self.outputs.iter().copied().chain(of_workloads).collect()
    }

    fn check_outputs(&self) -> Result<()> {
        let (outputs, count) = (self.outputs(), self.cases.len());
        for (at, Output { option, path }) in outputs.iter().enumerate() {
            ensure!(count == 1, "{option} needs a single case, and these options make {count}");
            if let Some(other) = outputs[..at].iter().find(|other| other.path == *path) {
                bail!("{} and {option} both name {}", other.option, path.display());
            }
        }
        Ok(())
    }

    fn cases_that_fit(&self, free_memory: &[FreeMemory]) -> Result<Vec<Case>> {
        let mut fitting = Vec::new();
        for (case, FreeMemory { nodes, bytes, is_address_space }) in
            self.cases.iter().zip(free_memory)
        {
            if case.memory() <= *bytes {
                fitting.push(case.clone());
                continue;
            }
            let [needed, available] = [case.memory(), *bytes].map(memory::display);
            let each = if case.ranks.count() > 1 { " on each rank" } else { "" };
            let mut fault =
                format!("{case} needs {needed} of memory{each}, and {available} is available");
            if *is_address_space {
                fault += " under `ulimit`, beside what its threads take";
            } else if !self.target.is_elsewhere && memory::leaves_out_nodes(nodes) {
                fault +=
                    &format!(" on the NUMA nodes that it may use ({})", format_cpu_list(nodes));
            }
            ensure!(self.skips_oversized, fault);
            warn(&format!("skipped: {fault}"));
        }
        ensure!(!fitting.is_empty(), "no case is left to run");
        Ok(fitting)
    }

    fn open_files(&self, machine: &Machine) -> Result<Option<Store>> {
        let store = self.open_store(machine)?;
        // Only now, since they may lie in the folder that the store has made.
        self.outputs().iter().try_for_each(|output| match output.option {
            TRACE => formats::check_writable(output.path),
            _ => formats::check_output(output.path),
        })?;
        Ok(store)
    }

    fn open_store(&self, machine: &Machine) -> Result<Option<Store>> {
        let SessionOptions { output: Some(folder), resume, .. } = self.session else {
            return Ok(None);
        };
        let store = Store::open(folder, *resume, machine.clone(), &self.settings, &self.cases)?;
        let unwritten = self.outputs().into_iter().find(|output| !output.path.exists());
        if let Some(Output { option, .. }) = unwritten.filter(|_| !store.records().is_empty()) {
            bail!("{option} has nothing to write, since --resume skips the only case");
        }
        Ok(Some(store))
    }

    /// Writes the page, if there is a folder, and returns the findings and its path.
    fn conclude(&self, report: Report) -> Result<String> {
        let findings = report.summary();
        let mut text =
            format!("{}{findings}", if findings.is_empty() { "" } else { "\nFindings\n" });
        if let Some(path) = self.session.output.as_ref().map(|folder| folder.join("report.html")) {
            formats::replace_atomically(&path, |file| file.write_all(report.html().as_bytes()))?;
            text += &format!("\nReport: {}\n", path.display());
        }
        Ok(text)
    }

    fn summarize(&self, outcome: &Outcome, report: Option<Report>) -> Result<()> {
        if !outcome.records.is_empty() {
            let conclusion = report.map_or(Ok(String::new()), |report| self.conclude(report));
            let text = conclusion.as_deref().unwrap_or_default();
            if !self.session.json {
                print(&(self.reporter.table(&outcome.records) + text))?;
            } else if !text.is_empty() {
                note(text.trim());
            }
            conclusion?;
        }
        if outcome.remaining > 0 {
            let cause = match signals::INTERRUPTED.load(Relaxed) {
                true => "Interrupted",
                false if Ranks::world().has_failed() => "Stopped by the error",
                false => "Stopped by the time limit",
            };
            let remedy = match &self.session.output {
                Some(folder) => format!("add --output {} --resume to go on", folder.display()),
                None => "with --output DIR, --resume could go on from here".to_owned(),
            };
            let (remaining, all) = (outcome.remaining, self.cases.len());
            note(&format!("{cause} with {remaining} of {all} cases left; {remedy}."));
        }
        Ok(())
    }
}
