//! The visits that a study has yet to make, and how its time is shared among them.
//!
//! A machine drifts, so a case's samples are taken on several visits, one in each pass over the study.

use itertools::Itertools;

use super::history::History;
use super::sampling::{MIN_RUN_COST, MIN_TURNS, Rules, VisitBudget};
use crate::harness::plan::Case;
use crate::record::Record;

const VISITS: usize = 3;
/// Sharing out a time limit never leaves a case fewer seconds than this.
const MIN_BUDGET: f64 = 0.5;
/// The share of the time limit that budgets divide; the rest is for set-up, warm-up and checks.
const TIMED_SHARE: f64 = 0.7;
/// A visit to a case that has not run yet is guessed to take this part of an equal share of the
/// time left, and to make so many runs.
const GUESSED_SHARE: f64 = 0.6;
const GUESSED_RUNS: f64 = 5.0;

/// The seconds that a study may take.
#[derive(Clone, Copy, Debug)]
pub struct StudyBudget {
    /// The budget of a case without `--budget`.
    pub per_case: f64,
    /// A preset's target, which those budgets shrink to meet. Every case still runs, and gets an interval.
    pub total: Option<f64>,
    /// `--time-limit`, which all budgets shrink to meet. Cases that do not fit are left for later.
    pub limit: Option<f64>,
}

/// A case that has no record yet.
pub struct Pending {
    pub history: History,
    /// Its record if it gets no further visit, once it has the samples for one.
    pub draft: Option<Record>,
}

pub struct Schedule<'a> {
    pub cases: &'a [Case],
    /// By case; `None` once it is recorded or has failed.
    pub pending: Vec<Option<Pending>>,
    pub visits: usize,
    budget: StudyBudget,
}

impl<'a> Schedule<'a> {
    /// Each case comes with what earlier sessions found.
    pub fn new(cases: &'a [Case], histories: Vec<History>, budget: StudyBudget) -> Self {
        let StudyBudget { per_case, total, limit } = budget;
        // Only the root has the histories, and virtual time does not drift.
        let can_revisit = |case: &Case| {
            case.repetition.repeats.is_none() && case.simulated.is_none() && case.ranks.count() == 1
        };
        // A short limit is better spent on completing some cases.
        let budgets = cases.iter().map(|case| case.repetition.budget.unwrap_or(per_case));
        let fits = limit.is_none_or(|limit| TIMED_SHARE * limit >= total.unwrap_or(budgets.sum()));
        let revisits =
            cases.iter().all(can_revisit) && fits && !cases.iter().map(Case::problem).all_equal();
        let pending = histories.into_iter().map(|history| Some(Pending { history, draft: None }));
        Self {
            cases,
            pending: pending.collect(),
            visits: if revisits { VISITS } else { 1 },
            budget,
        }
    }

    /// The cases of a pass, counted from 1. The last takes all that are pending.
    pub fn due(&self, pass: usize) -> Vec<usize> {
        let is_due = |pending: &Pending| pass >= self.visits || pending.history.visits.len() < pass;
        self.pending.iter().positions(|pending| pending.as_ref().is_some_and(is_due)).collect()
    }

    pub fn visits_left(&self) -> usize {
        self.pending.iter().flatten().map(|pending| self.visits_left_of(pending)).sum()
    }

    fn visits_left_of(&self, pending: &Pending) -> usize {
        let least = usize::from(pending.draft.is_none());
        self.visits.saturating_sub(pending.history.visits.len()).max(least)
    }

    /// A first guess at the seconds of a visit.
    pub fn expected_seconds(&self, now: f64) -> f64 {
        let share = self.budget.total.map(|total| total / self.visits_left().max(1) as f64);
        let seconds = self.cases.first().map_or(0.0, |case| self.budgets(1, now)(case).seconds);
        share.unwrap_or(seconds / self.visits as f64)
    }

    /// For the cases of the next batch.
    pub fn budgets(&self, pass: usize, now: f64) -> impl Fn(&Case) -> VisitBudget + use<> {
        let (StudyBudget { per_case, total, limit }, visits) = (self.budget, self.visits);
        let cases_left = self.visits_left() as f64 / visits as f64;
        let of_limit = TIMED_SHARE * (limit.unwrap_or(f64::INFINITY) - now) / cases_left;
        let spare_turns = total.map(|total| self.spare_turns(total - now));
        move |case| VisitBudget {
            seconds: case.repetition.budget.unwrap_or(per_case).min(of_limit.max(MIN_BUDGET)),
            visits,
            is_last: pass >= visits,
            // A program gets its interval however long it runs, unless its user has said otherwise.
            spare_turns: (spare_turns.or(case.is_program.then_some(f64::INFINITY)))
                .filter(|_| case.repetition.budget.is_none()),
            rules: Rules {
                is_program: case.is_program,
                is_paired: case.repetition.is_paired,
                is_raced: case.is_program && limit.is_some(),
            },
        }
    }

    /// The turns that every visit can add to those it needs, within so many `seconds` for all.
    fn spare_turns(&self, seconds: f64) -> f64 {
        let turns = (MIN_TURNS / self.visits) as f64;
        let (mut needed, mut run_costs, mut known, mut unknown) = (0.0, 0.0, 0.0, 0.0);
        for pending in self.pending.iter().flatten() {
            let (History { visits, run_cost, overhead, .. }, left) =
                (&pending.history, self.visits_left_of(pending) as f64);
            if visits.is_empty() {
                unknown += left;
            } else {
                needed += left * (overhead + turns * run_cost);
                run_costs += left * run_cost.max(MIN_RUN_COST);
                known += left;
            }
        }
        let guess = (GUESSED_SHARE * seconds / (known + unknown)).max(needed / known.max(1.0));
        let spare = seconds - needed - unknown * guess;
        (spare / (run_costs + unknown * guess / GUESSED_RUNS)).max(0.0)
    }
}
