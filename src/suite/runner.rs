//! Runs cases in batches. The cases of a batch solve one problem and take turns, so that drift
//! in the machine hits them alike.
//!
//! Every rank runs this, and takes each decision from values that the ranks have agreed on.

use std::rc::Rc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use anyhow::Result;

use super::measurement::{Clock, Measurement};
use super::{Case, Output, TRACE, pages};
use crate::affinity::WaitPolicy;
use crate::distributed::Ranks;
use crate::record::Record;

/// A kill loses at most the batch in progress.
const MAX_BATCH: usize = 64;
/// Sleeping teams count against the process limit too, which is often 4096.
const MAX_BATCH_THREADS: usize = 2048;
/// Sharing out a total never leaves a case fewer seconds than this.
const LEAST_BUDGET: f64 = 0.5;
/// The share of a time limit in which runs are made; the rest is for checks and the report.
const RUNNING_SHARE: f64 = 0.9;
/// The share of the time left that budgets divide; the rest is for set-up, warm-up and checks.
const TIMED_SHARE: f64 = 0.7;

/// The seconds that a study may take.
#[derive(Clone, Copy, Debug)]
pub struct Allowance {
    /// The budget of a case for which the user named none.
    pub each: f64,
    /// What those budgets shrink to meet. Every case still runs.
    pub total: Option<f64>,
    /// What all budgets shrink to meet. Cases that do not fit are left for later.
    pub limit: Option<f64>,
}

/// Hears what becomes of the cases. An error from it ends the study.
pub(super) trait Observer {
    /// Work on `case` begins or goes on.
    fn working(&mut self, case: &Case);
    fn measured(&mut self, case: &Case, record: Record) -> Result<()>;
    fn failed(&mut self, case: &Case, error: anyhow::Error);
}

pub struct Runner<'a> {
    pub allowance: Allowance,
    /// The bytes that the cases of a batch may hold together.
    pub room: u64,
    pub counters: bool,
    pub wait_policy: WaitPolicy,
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

type Batch<'a> = Vec<Measurement<'a>>;

impl Runner<'_> {
    /// Measures `cases` until they are done, the time is up or a signal comes.
    pub(super) fn run(&self, cases: &[Case], observer: &mut dyn Observer) -> Result<()> {
        let mut waiting = cases;
        while !waiting.is_empty() && self.has_time_for(0.0) {
            let (before, is_first) = (waiting.len(), waiting.len() == cases.len());
            let batch = self.gather(&mut waiting, is_first, observer);
            if waiting.len() == before || !self.interleave(batch, is_first, observer)? {
                break;
            }
        }
        Ok(())
    }

    /// A first guess at the seconds that each of `cases` will take.
    pub(super) fn expected_seconds(&self, cases: &[Case]) -> f64 {
        cases.first().map_or(0.0, self.budgets(cases.len()))
    }

    /// Prepares and warms up the next cases, for as long as memory and time can hold them all.
    /// The first case of a study is taken however long it is, so that a resumed study advances.
    fn gather<'a>(
        &'a self,
        waiting: &mut &'a [Case],
        is_first: bool,
        observer: &mut dyn Observer,
    ) -> Batch<'a> {
        let budget = self.budgets(waiting.len());
        let mut batch = Batch::new();
        while let Some(case) = waiting.first().filter(|case| self.admits(&batch, case)) {
            observer.working(case);
            match self.start(case, &batch, budget(case)) {
                Err(error) => observer.failed(case, error),
                Ok(new) => {
                    let needed = batch.iter().chain([&new]).map(|m| m.samples.still_needed()).sum();
                    let must_take = new.samples.is_sufficient() || (is_first && batch.is_empty());
                    if !must_take && !self.has_time_for(needed) {
                        break;
                    }
                    batch.push(new);
                }
            }
            *waiting = &waiting[1..];
        }
        batch
    }

    fn admits(&self, batch: &Batch, case: &Case) -> bool {
        let Some(first) = batch.first() else { return self.has_time_for(0.0) };
        let cases = || batch.iter().map(|m| m.case).chain([case]);
        let mut teams: Vec<_> = cases().map(|c| (Rc::as_ptr(&c.placement), c.threads())).collect();
        teams.sort_unstable();
        teams.dedup();
        // The newcomer's warm-up, guessed from its predecessor's, must leave the others their time.
        let warmup = batch[batch.len() - 1].samples.pace;
        batch.len() < MAX_BATCH
            && first.case.problem() == case.problem()
            && cases().map(Case::memory).fold(0, u64::saturating_add) <= self.room
            && teams.iter().map(|(_, threads)| threads).sum::<usize>() <= MAX_BATCH_THREADS
            && self
                .has_time_for(batch.iter().map(|m| m.samples.still_needed()).sum::<f64>() + warmup)
    }

    fn start<'a>(&'a self, case: &'a Case, batch: &Batch, budget: f64) -> Result<Measurement<'a>> {
        let team = match batch.iter().find(|m| Rc::ptr_eq(&m.case.placement, &case.placement)) {
            Some(other) => Rc::clone(&other.team),
            None => Rc::new(self.ranks.agree(pages::start_team(case, self.wait_policy))?),
        };
        let mut measurement = Measurement::new(case, team, budget, self.counters, self.clock)?;
        measurement.begin(|| !self.has_time_for(0.0))?;
        Ok(measurement)
    }

    /// Gives each case a turn a round, and records it as it ends. A tight case keeps its rivals
    /// company until they are tight too. Returns whether the study can go on.
    fn interleave(
        &self,
        mut batch: Batch,
        is_first: bool,
        observer: &mut dyn Observer,
    ) -> Result<bool> {
        loop {
            let settled = batch.iter().all(|m| m.samples.is_exhausted() || m.samples.is_tight());
            let ended = batch.extract_if(.., |m| settled || m.samples.is_exhausted());
            self.finish(ended, observer)?;
            if batch.is_empty() {
                return Ok(true);
            }
            if !self.round(&mut batch, observer) {
                // Samples too few for an interval are kept only if no later attempt would get more.
                let hopeless = is_first && batch.len() == 1 && !self.must_stop();
                let usable = |m: &Measurement| {
                    let any = m.case.repetition.repeats.is_none() && !m.samples.seconds.is_empty();
                    m.samples.is_sufficient() || (hopeless && any)
                };
                self.finish(batch.into_iter().filter(usable), observer)?;
                return Ok(false);
            }
        }
    }

    /// Returns whether every case had its turn.
    fn round(&self, batch: &mut Batch, observer: &mut dyn Observer) -> bool {
        let mut in_time = true;
        batch.retain_mut(|measurement| {
            in_time = in_time && self.has_time_for(measurement.samples.pace);
            if !in_time {
                return true;
            }
            observer.working(measurement.case);
            measurement.turn().map_err(|error| observer.failed(measurement.case, error)).is_ok()
        });
        in_time
    }

    fn finish<'m>(
        &self,
        ended: impl Iterator<Item = Measurement<'m>>,
        observer: &mut dyn Observer,
    ) -> Result<()> {
        for mut measurement in ended {
            let is_traced = self.outputs.iter().any(|output| output.option == TRACE);
            let traced = if is_traced { measurement.trace() } else { Ok(()) };
            let outcome = match traced.and_then(|()| measurement.record()) {
                Ok(mut record) => {
                    let waiting = wait_policy_name(self.wait_policy);
                    record.metrics.extend(waiting.map(|name| ("wait_policy".into(), name.into())));
                    // The files come first, since a closed pipe ends the study.
                    let written = measurement.write_outputs(&self.outputs);
                    self.ranks.agree(observer.measured(measurement.case, record))?;
                    written
                }
                Err(error) => Err(error),
            };
            outcome.unwrap_or_else(|error| observer.failed(measurement.case, error));
        }
        Ok(())
    }

    /// The budget of each case of the next batch, when `waiting` cases remain.
    fn budgets(&self, waiting: usize) -> impl Fn(&Case) -> f64 {
        let Allowance { each, total, limit } = self.allowance;
        let now = self.now();
        let [of_total, of_limit] = [total, limit].map(|end| {
            let left = end.unwrap_or(f64::INFINITY) - now;
            (TIMED_SHARE * left / waiting as f64).max(LEAST_BUDGET)
        });
        move |case| case.repetition.budget.unwrap_or(each.min(of_total)).min(of_limit)
    }

    fn has_time_for(&self, seconds: f64) -> bool {
        let fits = |limit| self.now() + seconds <= RUNNING_SHARE * limit;
        !self.must_stop() && self.allowance.limit.is_none_or(fits)
    }

    fn now(&self) -> f64 {
        self.ranks.max((self.clock)())
    }

    /// A signal to one rank interrupts them all, and an error on one leaves nothing to go on with.
    fn must_stop(&self) -> bool {
        let interrupted = self.ranks.any(self.interrupted.load(Relaxed));
        self.interrupted.fetch_or(interrupted, Relaxed);
        interrupted || self.ranks.has_failed()
    }
}
