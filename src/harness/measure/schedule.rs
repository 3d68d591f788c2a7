//! The visits that a study has yet to make, and how its time is shared among them.
//!
//! A machine drifts, so a case's samples are taken on several visits, one in each pass over the study.

use itertools::Itertools;

use super::history::History;
use super::sampling::{Budget, ENOUGH_TURNS, SHORTEST_SHARE};
use crate::harness::plan::Case;
use crate::record::Record;

const VISITS: usize = 3;
/// Sharing out a time limit never leaves a case fewer seconds than this.
const LEAST_BUDGET: f64 = 0.5;
/// The share of the time limit that budgets divide; the rest is for set-up, warm-up and checks.
const TIMED_SHARE: f64 = 0.7;
/// A case that has not run yet is taken to need this part of its share of a total, for so many runs.
const GUESSED_SHARE: f64 = 0.6;
const GUESSED_RUNS: f64 = 5.0;

/// The seconds that a study may take.
#[derive(Clone, Copy, Debug)]
pub struct Allowance {
    /// The budget of a case for which the user named none.
    pub each: f64,
    /// What those budgets shrink to meet. Every case still runs, and gets an interval.
    pub total: Option<f64>,
    /// What all budgets shrink to meet. Cases that do not fit are left for later.
    pub limit: Option<f64>,
}

/// A case that has no record yet.
pub struct Open {
    pub history: History,
    /// What its record would be without another visit, once that is enough.
    pub draft: Option<Record>,
}

pub struct Schedule<'a> {
    pub cases: &'a [Case],
    /// By case.
    pub open: Vec<Option<Open>>,
    pub visits: usize,
    allowance: Allowance,
}

impl<'a> Schedule<'a> {
    /// Each case comes with what earlier sessions found.
    pub fn new(cases: &'a [Case], histories: Vec<History>, allowance: Allowance) -> Self {
        let Allowance { each, total, limit } = allowance;
        // Only the root has the histories, and virtual time does not drift.
        let is_free = |case: &Case| {
            case.repetition.repeats.is_none() && case.simulated.is_none() && case.ranks.count() == 1
        };
        // A short limit is better spent on completing some cases.
        let budgets = cases.iter().map(|case| case.repetition.budget.unwrap_or(each));
        let fits = limit.is_none_or(|limit| TIMED_SHARE * limit >= total.unwrap_or(budgets.sum()));
        let revisits =
            cases.iter().all(is_free) && fits && !cases.iter().map(Case::problem).all_equal();
        let open = histories.into_iter().map(|history| Some(Open { history, draft: None }));
        Self { cases, open: open.collect(), visits: if revisits { VISITS } else { 1 }, allowance }
    }

    /// The cases of a pass, counted from 1. The last takes all that are open.
    pub fn due(&self, pass: usize) -> Vec<usize> {
        let is_due = |open: &Open| pass >= self.visits || open.history.visits.len() < pass;
        self.open.iter().positions(|open| open.as_ref().is_some_and(is_due)).collect()
    }

    pub fn visits_left(&self) -> usize {
        self.open.iter().flatten().map(|open| self.left_of(open)).sum()
    }

    fn left_of(&self, open: &Open) -> usize {
        let least = usize::from(open.draft.is_none());
        self.visits.saturating_sub(open.history.visits.len()).max(least)
    }

    /// A first guess at the seconds of a visit.
    pub fn expected_seconds(&self, now: f64) -> f64 {
        let share = self.allowance.total.map(|total| total / self.visits_left().max(1) as f64);
        let budget = self.cases.first().map_or(0.0, |case| self.budgets(1, now)(case).seconds);
        share.unwrap_or(budget / self.visits as f64)
    }

    /// For the cases of the next batch.
    pub fn budgets(&self, pass: usize, now: f64) -> impl Fn(&Case) -> Budget + use<> {
        let (Allowance { each, total, limit }, visits) = (self.allowance, self.visits);
        let cases_left = self.visits_left() as f64 / visits as f64;
        let of_limit = TIMED_SHARE * (limit.unwrap_or(f64::INFINITY) - now) / cases_left;
        let spare_turns = total.map(|total| self.spare_turns(total - now));
        move |case| Budget {
            seconds: case.repetition.budget.unwrap_or(each).min(of_limit.max(LEAST_BUDGET)),
            visits,
            is_last: pass >= visits,
            spare_turns: spare_turns.filter(|_| case.repetition.budget.is_none()),
        }
    }

    /// The turns that every visit can add to those it needs, within so many `seconds` for all.
    fn spare_turns(&self, seconds: f64) -> f64 {
        let turns = (ENOUGH_TURNS / self.visits) as f64;
        let (mut needed, mut paces, mut known, mut unknown) = (0.0, 0.0, 0.0, 0.0);
        for open in self.open.iter().flatten() {
            let (History { visits, pace, overhead, .. }, left) =
                (&open.history, self.left_of(open) as f64);
            if visits.is_empty() {
                unknown += left;
            } else {
                needed += left * (overhead + turns * pace);
                paces += left * pace.max(SHORTEST_SHARE);
                known += left;
            }
        }
        let guess = (GUESSED_SHARE * seconds / (known + unknown)).max(needed / known.max(1.0));
        let spare = seconds - needed - unknown * guess;
        (spare / (paces + unknown * guess / GUESSED_RUNS)).max(0.0)
    }
}
