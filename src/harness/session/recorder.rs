//! Where results go as they come: the folder, standard output and the progress display.

use std::collections::BTreeSet;

use anyhow::Result;

use super::progress::Progress;
use crate::harness::console::{is_closed_pipe, note, print, warn};
use crate::harness::measure::{Cause, Clock, History};
use crate::harness::plan::Case;
use crate::harness::store::Store;
use crate::record::metrics::UNCONVERGED;
use crate::record::{Machine, Record};
use crate::report::Reporter;

/// Saves and shows what becomes of the cases. An error from it ends the study.
pub struct Recorder<'a> {
    pub store: Option<Store>,
    pub reporter: &'a Reporter,
    pub json: bool,
    pub clock: Clock<'a>,
    pub progress: Progress,
    /// Each is reported once, though it may strike every case of a sweep.
    pub errors: BTreeSet<String>,
    pub outcome: Outcome,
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
    /// As the folder describes it, with all that may have biased the measurements.
    pub machine: Machine,
}

impl Recorder<'_> {
    /// Completes the folder, and reports the error that ended the session, if one did.
    pub fn finish(mut self, ran: Result<()>) -> Outcome {
        let is_complete = self.outcome.remaining == 0;
        let saved = self.store.as_mut().map_or(Ok(()), |store| {
            store.finish(&self.outcome.machine, is_complete, self.reporter)
        });
        if let Err(error) = ran.and(saved) {
            self.outcome.remaining = 0;
            if !is_closed_pipe(&error) {
                self.report(&error, "");
            }
        }
        self.outcome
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

    /// Shows that work on `case` begins or goes on.
    pub fn working(&mut self, case: &Case, visits_left: usize) {
        self.progress.working(case, visits_left, (self.clock)());
    }

    /// Saves the runs of a case that awaits another visit.
    pub fn visited(&mut self, case: &Case, history: &History) -> Result<()> {
        self.store.as_ref().map_or(Ok(()), |store| store.save_history(case, history))
    }

    pub fn disturbed(&mut self, cause: Cause) {
        self.warn_of(cause.warning());
    }

    /// Tells the user, and the machine's description, what may bias the measurements.
    pub fn warn_of(&mut self, warning: String) {
        warn(&warning);
        if !self.outcome.machine.warnings.contains(&warning) {
            self.outcome.machine.warnings.push(warning);
        }
    }

    /// `failure` says why its check failed, if its error does not.
    pub fn measured(&mut self, case: &Case, record: Record, failure: Option<String>) -> Result<()> {
        self.advance();
        if !record.check.passed {
            let error = record.check.error.map_or("not finite".to_owned(), |e| format!("{e:.2e}"));
            let tolerance = record.check.tolerance;
            let cause = failure
                .unwrap_or_else(|| format!("the error is {error}, the tolerance {tolerance:.2e}"));
            note(&format!("CHECK FAILED: {case}: {cause}"));
        }
        if let Some(why) = record.metric(UNCONVERGED) {
            warn(&why);
        }
        // Each destination gets the record even if the other fails.
        let saved =
            self.store.as_mut().map_or(Ok(()), |store| store.append(&record, self.reporter));
        let shown =
            if self.json { print(&(serde_json::to_string(&record)? + "\n")) } else { Ok(()) };
        self.outcome.records.push(record);
        saved.and(shown)
    }

    pub fn failed(&mut self, case: &Case, error: anyhow::Error) {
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
