//! One invocation's work on a study: it runs the cases that have no record yet.

pub(super) mod conditions;
mod progress;
mod recorder;
mod scheduler;
pub mod signals;

use super::console::note;
use super::measure::{Runner, Schedule};
use super::plan::Case;
use super::store::Store;
use crate::record::Machine;
use progress::Progress;
use recorder::Recorder;
use scheduler::Scheduler;

pub use recorder::Outcome;

/// Measures the cases that `store` lacks. With `json`, prints each record as it comes.
pub fn run(
    runner: &Runner,
    cases: &[Case],
    machine: &Machine,
    store: Option<Store>,
    json: bool,
) -> Outcome {
    let records = store.as_ref().map_or(&[][..], Store::records).to_vec();
    // Only the root has a store.
    let is_saved = |case: &Case| u8::from(records.iter().any(|record| case.matches(record)));
    let mut saved: Vec<_> = cases.iter().map(is_saved).collect();
    runner.ranks.broadcast(&mut saved);
    let waiting = cases.iter().zip(saved).filter(|&(_, saved)| saved == 0);
    let waiting: Vec<_> = waiting.map(|(case, _)| case.clone()).collect();
    if !records.is_empty() {
        note(&format!("Resuming: {} cases are saved, {} to run.", records.len(), waiting.len()));
    }
    let history = |case| store.as_ref().map(|store| store.history(case)).unwrap_or_default();
    let schedule = Schedule::new(&waiting, waiting.iter().map(history).collect(), runner.budget);
    let warnings = if machine.simulated.is_none() {
        conditions::warnings_for(machine, &waiting)
    } else {
        Vec::new()
    };
    let machine = store.as_ref().map_or(machine, Store::machine).clone();
    let mut recorder = Recorder {
        store,
        reporter: runner.reporter,
        json,
        clock: runner.clock,
        progress: Progress::new(schedule.visits_left(), schedule.expected_seconds(runner.now())),
        errors: Default::default(),
        outcome: Outcome { records, remaining: waiting.len(), failed: false, machine },
    };
    warnings.into_iter().for_each(|warning| recorder.warn_of(warning));
    let mut scheduler = Scheduler { runner, schedule, recorder, is_first: true };
    let ran = scheduler.run();
    let mut outcome = scheduler.recorder.finish(ran);
    outcome.records.sort_by_cached_key(|record| cases.iter().position(|case| case.matches(record)));
    outcome
}
