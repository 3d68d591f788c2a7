//! How cases are run: which may share a batch, how each is started, and whether there is time.

use std::rc::Rc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::Result;
use itertools::Itertools;

use super::binding;
use super::disturbance::UsageReader;
use super::history::History;
use super::measurement::{Clock, Instruments, Measurement};
use super::sampling::{Samples, VisitBudget};
use super::schedule::StudyBudget;
use super::shared_team::SharedTeam;
use crate::affinity::WaitPolicy;
use crate::distributed::Ranks;
use crate::harness::Output;
use crate::harness::plan::Case;
use crate::record::Inputs;
use crate::report::Reporter;

/// A kill loses at most the batch in progress.
const MAX_BATCH: usize = 64;
/// Sleeping teams count against the process limit too, which is often 4096.
const MAX_BATCH_THREADS: usize = 2048;
/// Fewer samples give no verdict in a comparison, and so need no yardstick.
const MIN_COMPARED_SAMPLES: usize = 3;
/// The share of a time limit in which runs are made; the rest is for checks and the report.
const RUNNING_SHARE: f64 = 0.9;

pub struct Runner<'a> {
    pub budget: StudyBudget,
    /// The bytes that the cases of a batch may hold together.
    pub batch_bytes: u64,
    pub counters: bool,
    /// Without it no run counts as disturbed.
    pub read_usage: Option<UsageReader<'a>>,
    pub takes_yardstick: bool,
    pub wait_policy: WaitPolicy,
    pub inputs: Inputs,
    pub reporter: &'a Reporter,
    /// The files of a single case.
    pub outputs: Vec<Output<'a>>,
    pub clock: Clock<'a>,
    pub interrupted: &'a AtomicBool,
    pub ranks: Ranks,
}

/// `None` for the default, of which results say nothing.
pub fn wait_policy_name(policy: WaitPolicy) -> Option<&'static str> {
    match policy {
        WaitPolicy::Active => Some("active"),
        WaitPolicy::Passive => Some("passive"),
        _ => None,
    }
}

/// Cases that take turns, each with its index in the schedule.
pub type Batch<'a> = Vec<(usize, Measurement<'a>)>;

/// The seconds until every case of the batch has enough samples.
pub fn still_needed(batch: &Batch) -> f64 {
    batch.iter().map(|(_, measurement)| measurement.samples.still_needed()).sum()
}

impl Runner<'_> {
    /// Whether `case` may join the batch.
    pub fn admits(&self, batch: &Batch, case: &Case) -> bool {
        let Some((_, last)) = batch.last() else { return self.has_time_for(0.0) };
        let cases = || batch.iter().map(|(_, m)| m.case).chain([case]);
        let teams = cases().unique_by(|case| Rc::as_ptr(&case.placement));
        // A program holds nothing between its runs, and all its cases must take turns.
        let has_room = case.is_program
            || (batch.len() < MAX_BATCH
                && teams.map(Case::threads).sum::<usize>() <= MAX_BATCH_THREADS);
        has_room
            && last.case.problem() == case.problem()
            && cases().map(Case::memory).fold(0, u64::saturating_add) <= self.batch_bytes
            // The new case's warm-up, guessed from the last one's, must leave the others their time.
            && self.has_time_for(still_needed(batch) + last.samples.run_cost())
    }

    /// Prepares a case and warms it up, on a team of the batch if one has its placement.
    pub fn start<'a>(
        &'a self,
        case: &'a Case,
        history: History,
        batch: &Batch,
        budget: VisitBudget,
    ) -> Result<Measurement<'a>> {
        let shared_team = match batch
            .iter()
            .find(|(_, m)| case.is_program || Rc::ptr_eq(&m.case.placement, &case.placement))
        {
            Some((_, other)) => Rc::clone(&other.shared_team),
            None => {
                let team = self.ranks.agree(binding::start_team(case, self.wait_policy))?;
                let is_comparable =
                    case.repetition.repeats.is_none_or(|runs| runs >= MIN_COMPARED_SAMPLES);
                let takes_yardstick =
                    self.takes_yardstick && is_comparable && case.has_own_cpus(&team);
                Rc::new(SharedTeam::new(team, takes_yardstick, case.is_program))
            }
        };
        let read_usage = self.read_usage.filter(|_| case.has_own_cpus(&shared_team.team));
        let instruments = Instruments {
            clock: self.clock,
            read_usage,
            counters: self.counters && !case.is_model,
        };
        let samples = Samples::new(history, case.repetition.repeats, budget);
        let mut measurement = Measurement::new(case, shared_team, samples, instruments)?;
        measurement.begin(|| !self.has_time_for(0.0))?;
        Ok(measurement)
    }

    pub fn has_time_for(&self, seconds: f64) -> bool {
        let fits = |limit| self.now() + seconds <= RUNNING_SHARE * limit;
        !self.must_stop() && self.budget.limit.is_none_or(fits)
    }

    pub fn now(&self) -> f64 {
        self.ranks.max((self.clock)())
    }

    /// A signal to one rank interrupts them all, and an error on one leaves nothing to go on with.
    pub fn must_stop(&self) -> bool {
        let interrupted = self.ranks.any(self.interrupted.load(Relaxed));
        self.interrupted.fetch_or(interrupted, Relaxed);
        interrupted || self.ranks.has_failed()
    }
}
