//! Where results go as they come: the folder, standard output and the progress display.

pub(super) mod conditions;
mod progress;
pub mod signals;

use std::collections::BTreeSet;

use anyhow::Result;

use super::console::{is_closed_pipe, note, print, warn};
use super::measure::Runner;
use super::measure::disturbance::Cause;
use super::measure::history::History;
use super::measure::measurement::Clock;
use super::measure::schedule::Schedule;
use super::measure::scheduler::{Observer, Scheduler};
use super::plan::Case;
use super::store::Store;
use crate::record::metrics::UNCONVERGED;
use crate::record::{Machine, Record};
use conditions::foreseen;
use progress::Progress;

/// One invocation's work on a study.
pub struct Session<'a> {
    store: Option<Store>,
    json: bool,
    clock: Clock<'a>,
    progress: Progress,
    /// What may have bent the measurements.
    warnings: Vec<String>,
    /// Each is reported once, though it may strike every case of a sweep.
    errors: BTreeSet<String>,
    outcome: Outcome,
}

/// How a study stands when a session ends.
#[derive(Debug, Default)]
pub struct Outcome {
    /// In the order of the cases, with those of earlier sessions.
    pub records: Vec<Record>,
    /// The cases that a signal or the time limit left unmeasured.
    pub remaining: usize,
    /// Whether an error was reported.
    pub failed: bool,
}

impl<'a> Session<'a> {
    /// Measures the cases that `store` lacks. With `json`, prints each record as it comes.
    pub fn run(
        runner: &Runner<'a>,
        cases: &[Case],
        machine: &Machine,
        store: Option<Store>,
        json: bool,
    ) -> Outcome {
        let records = store.as_ref().map_or(&[][..], Store::records).to_vec();
        // Only the root has a store.
        let is_saved = |case: &Case| u8::from(records.iter().any(|record| case.gave(record)));
        let mut saved: Vec<_> = cases.iter().map(is_saved).collect();
        runner.ranks.broadcast(&mut saved);
        let waiting = cases.iter().zip(saved).filter(|&(_, saved)| saved == 0);
        let waiting: Vec<_> = waiting.map(|(case, _)| case.clone()).collect();
        if !records.is_empty() {
            note(&format!(
                "Resuming: {} cases are saved, {} to run.",
                records.len(),
                waiting.len()
            ));
        }
        let history = |case| store.as_ref().map(|store| store.history(case)).unwrap_or_default();
        let schedule =
            Schedule::new(&waiting, waiting.iter().map(history).collect(), runner.allowance);
        let warnings =
            if machine.simulated.is_none() { foreseen(machine, &waiting) } else { Vec::new() };
        warnings.iter().for_each(|warning| warn(warning));
        let mut session = Self {
            store,
            json,
            clock: runner.clock,
            warnings,
            progress: Progress::new(
                schedule.visits_left(),
                schedule.expected_seconds(runner.now()),
            ),
            errors: BTreeSet::new(),
            outcome: Outcome { records, remaining: waiting.len(), failed: false },
        };
        let ran = Scheduler { runner, schedule, observer: &mut session }.run();
        let (warnings, is_complete) = (&session.warnings, session.outcome.remaining == 0);
        let saved =
            session.store.as_mut().map_or(Ok(()), |store| store.finish(warnings, is_complete));
        if let Err(error) = ran.and(saved) {
            session.outcome.remaining = 0;
            if !is_closed_pipe(&error) {
                session.report(&error, "");
            }
        }
        let mut outcome = session.outcome;
        outcome.records.sort_by_cached_key(|record| cases.iter().position(|c| c.gave(record)));
        outcome
    }

    fn report(&mut self, error: &anyhow::Error, place: &str) {
        self.outcome.failed = true;
        if self.errors.insert(format!("{error:#}")) {
            note(&format!("error: {error:#}{place}"));
        }
    }

    fn advance(&mut self) {
        self.outcome.remaining = self.outcome.remaining.saturating_sub(1);
    }
}

impl Observer for Session<'_> {
    fn working(&mut self, case: &Case, visits_left: usize) {
        self.progress.working(case, visits_left, (self.clock)());
    }

    fn visited(&mut self, case: &Case, history: &History) -> Result<()> {
        self.store.as_ref().map_or(Ok(()), |store| store.keep(case, history))
    }

    fn disturbed(&mut self, cause: Cause) {
        let warning = cause.warning();
        if !self.warnings.contains(&warning) {
            warn(&warning);
            self.warnings.push(warning);
        }
    }

    fn records(&self) -> &[Record] {
        &self.outcome.records
    }

    fn measured(&mut self, case: &Case, record: Record) -> Result<()> {
        self.advance();
        if !record.check.passed {
            let error = record.check.error.map_or("not finite".to_owned(), |e| format!("{e:.2e}"));
            let tolerance = record.check.tolerance;
            note(&format!(
                "CHECK FAILED: {case}: the error is {error}, the tolerance {tolerance:.2e}"
            ));
        }
        if let Some(why) = record.metric(UNCONVERGED) {
            warn(&why);
        }
        // Each destination gets the record even if the other fails.
        let saved = self.store.as_mut().map_or(Ok(()), |store| store.append(&record));
        let shown =
            if self.json { print(&(serde_json::to_string(&record)? + "\n")) } else { Ok(()) };
        self.outcome.records.push(record);
        saved.and(shown)
    }

    fn failed(&mut self, case: &Case, error: anyhow::Error) {
        self.advance();
        self.report(&error, &format!("\n  in {case}"));
    }
}

impl Outcome {
    /// The exit code: 2 after an error, else 1 for a failed check, else 3 for a solver that did
    /// not reach its tolerance.
    pub fn code(&self) -> u8 {
        if self.failed {
            2
        } else if self.records.iter().any(|record| !record.check.passed) {
            1
        } else if self.records.iter().any(|record| record.metrics.contains_key(UNCONVERGED.name)) {
            3
        } else {
            0
        }
    }
}
