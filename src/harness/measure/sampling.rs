//! How often a case runs.

use super::disturbance::Cause;
use super::history::{History, Selection, VisitRuns};
use crate::record::statistics::summarize;

/// The fewest samples whose median has a 95% interval.
pub const MIN_TURNS: usize = 6;
/// The pairs that show a slowdown of 10% on a noisy machine, with a few going the other way.
const PAIRED_TURNS: usize = 12;
/// Seconds. A program's first run that takes longer is too dear to be only a warm-up.
const MAX_WARM_UP: f64 = 1.0;
/// A disturbed run of a program is taken again so often, however long it is.
const PROGRAM_RETAKES: f64 = 3.0;
/// An interval is tight when its width is within this share of the median.
const TIGHT: f64 = 0.02;
/// Keeps the record of a very short, noisy run small.
pub const MAX_SAMPLES: usize = 200;
/// A turn repeats a short run, so that most samples do not pay for the change of case.
const BURST_RUNS: usize = 5;
const BURST_SECONDS: f64 = 0.01;
/// Seconds. When spare time is shared out, a shorter run counts as this long.
pub const MIN_RUN_COST: f64 = 0.05;

/// What a case may spend on one visit.
#[derive(Clone, Copy, Debug)]
pub struct VisitBudget {
    /// For the runs of all its visits.
    pub seconds: f64,
    /// The visits among which those are divided, and whether this one has to complete the case.
    pub visits: usize,
    pub is_last: bool,
    /// In a study with a total time: the turns that fit beyond those that an interval needs.
    /// Such a case gets its interval however long its runs are.
    pub spare_turns: Option<f64>,
    pub rules: Rules,
}

/// How a user's program is sampled, unlike a kernel. By default it is none.
#[derive(Clone, Copy, Debug, Default)]
pub struct Rules {
    pub is_program: bool,
    pub is_paired: bool,
    /// Whether it is stopped once it is clearly beaten.
    pub is_raced: bool,
}

/// The runs of a case, and the rule for when a visit has made enough.
#[derive(Clone, Debug)]
pub struct Samples {
    /// Its last visit is the current one.
    pub history: History,
    repeats: Option<usize>,
    budget: VisitBudget,
    /// The seconds of this visit's timed runs, with the untimed work around each.
    spent: f64,
    /// The part of that which was spent after the visit had enough samples.
    spare_spent: f64,
    /// Over all visits.
    clean_runs: usize,
    /// Whether it sits out a race, for the present.
    pub is_beaten: bool,
    pub has_failed: bool,
}

impl Samples {
    pub fn new(mut history: History, repeats: Option<usize>, budget: VisitBudget) -> Self {
        // A program is saved after every turn, and goes on with the visit that it was in.
        if !budget.rules.is_program || history.visits.is_empty() {
            history.visits.push(VisitRuns::default());
        }
        let clean_runs = history.clean().count();
        Self {
            history,
            repeats,
            budget,
            spent: 0.0,
            spare_spent: 0.0,
            clean_runs,
            is_beaten: false,
            has_failed: false,
        }
    }

    /// Forgets the earlier visits, if they ran by another plan.
    pub fn follow(&mut self, plan: Option<serde_json::Value>) {
        if plan != self.history.plan {
            *self = Self::new(History { plan, ..History::default() }, self.repeats, self.budget);
        }
    }

    pub fn rules(&self) -> Rules {
        self.budget.rules
    }

    /// The fewest clean turns that it wants.
    fn turns(&self) -> usize {
        if self.rules().is_paired { PAIRED_TURNS } else { MIN_TURNS }
    }

    pub fn run_cost(&self) -> f64 {
        self.history.run_cost
    }

    pub fn visit_mut(&mut self) -> &mut VisitRuns {
        self.history.visits.last_mut().expect("the current visit")
    }

    fn visit(&self) -> &VisitRuns {
        self.history.visits.last().expect("the current visit")
    }

    pub fn has_run(&self) -> bool {
        !self.visit().runs.is_empty()
    }

    /// Adds a run, with what disturbed it and the most seconds that this could have added.
    pub fn push(&mut self, seconds: f64, disturbance: Option<(Cause, f64)>) {
        let (cause, lost) = disturbance.unzip();
        self.spare_spent += if self.is_sufficient() { self.run_cost() } else { 0.0 };
        self.spent += self.run_cost();
        self.clean_runs += usize::from(cause.is_none());
        let visit = self.visit_mut();
        visit.lost.extend(lost.map(|lost| (visit.runs.len(), lost)));
        visit.runs.push((seconds, cause));
    }

    /// Ends a turn of so many `runs`.
    pub fn end_turn(&mut self, runs: usize) {
        let visit = self.visit_mut();
        let is_clean = visit.runs.iter().rev().take(runs).any(|(_, cause)| cause.is_none());
        *if is_clean { &mut visit.clean_turns } else { &mut visit.disturbed_turns } += 1;
    }

    /// Whether this visit completes the case. One that cannot afford an interval gets no second.
    pub fn is_last(&self) -> bool {
        self.budget.is_last || !self.affords_interval()
    }

    fn affords_interval(&self) -> bool {
        MIN_TURNS as f64 * self.run_cost() <= self.max_seconds()
    }

    /// Whether runs are so long, or so few, that none can be spared to warm up.
    pub fn skips_warm_up(&self) -> bool {
        let Rules { is_program, is_raced, .. } = self.rules();
        let is_dear = is_raced || (is_program && self.run_cost() > MAX_WARM_UP);
        !self.is_sufficient()
            && (is_dear || (self.repeats.is_none() && 2.0 * self.run_cost() > self.max_seconds()))
    }

    /// Whether a turn that has made `runs` runs makes another.
    pub fn continues_turn(&self, runs: usize) -> bool {
        let most = self.repeats.map_or(BURST_RUNS, |n| (n / MIN_TURNS).min(BURST_RUNS));
        runs < most && (runs + 1) as f64 * self.run_cost() <= BURST_SECONDS && !self.is_exhausted()
    }

    /// Whether the visit could end now: it has its part of an interval, or will never afford that.
    pub fn is_sufficient(&self) -> bool {
        let is_too_long =
            self.repeats.is_none() && self.spent + self.run_cost() > self.max_seconds();
        self.has_run() && (self.missing() == 0 || is_too_long || self.is_beaten || self.has_failed)
    }

    /// Whether the visit may make no more runs.
    pub fn is_exhausted(&self) -> bool {
        let VisitBudget { seconds, visits, spare_turns, .. } = self.budget;
        let spare = spare_turns.unwrap_or(f64::INFINITY) * self.run_cost().max(MIN_RUN_COST);
        let is_spent = self.spent >= seconds / visits as f64
            || self.spare_spent + 0.5 * self.run_cost() > spare
            || self.visit().runs.len() >= MAX_SAMPLES / visits;
        self.is_sufficient()
            && (self.repeats.is_some() || is_spent || self.rules().is_raced || self.has_failed)
    }

    /// Whether more runs would add little.
    pub fn is_tight(&self) -> bool {
        self.is_sufficient() && {
            let summary = summarize(self.history.clean().collect());
            summary.ci95.is_some_and(|[low, high]| high - low <= TIGHT * summary.median)
        }
    }

    /// The time that it will take to become sufficient.
    pub fn still_needed(&self) -> f64 {
        let most = if self.repeats.is_some() { f64::INFINITY } else { self.max_seconds() };
        if self.is_sufficient() || self.rules().is_raced {
            0.0
        } else {
            (self.missing() as f64 * self.run_cost()).min(most)
        }
    }

    /// Whether the case could do without another visit.
    pub fn has_interval(&self) -> bool {
        self.history.visits.iter().map(|visit| visit.clean_turns).sum::<usize>() >= MIN_TURNS
    }

    pub fn select(&self) -> Selection {
        // Runs too long for an interval are no reason to keep a disturbed one.
        let wanted = if self.affords_interval() { self.turns() } else { 1 };
        // Nor is a race, which may end at any turn.
        self.history.select(if self.rules().is_raced { 1 } else { self.repeats.unwrap_or(wanted) })
    }

    /// The turns, or with `repeats` the runs, that this visit has yet to make. Disturbed ones count
    /// once it can no longer afford to take them again.
    fn missing(&self) -> usize {
        let visit = self.visit();
        if let Some(repeats) = self.repeats {
            let retakes = self.may_retake(visit.runs.len() - self.clean_runs, repeats);
            let made = if retakes { self.clean_runs } else { visit.runs.len() };
            return repeats.saturating_sub(made);
        }
        let retakes = self.may_retake(visit.disturbed_turns, self.turns());
        let turns =
            |visit: &VisitRuns| visit.clean_turns + if retakes { 0 } else { visit.disturbed_turns };
        let (visits, each) = (&self.history.visits, MIN_TURNS / self.budget.visits);
        let in_all = if self.is_last() { self.turns() } else { each * visits.len() };
        in_all.saturating_sub(visits.iter().map(turns).sum()).max(each.saturating_sub(turns(visit)))
    }

    /// Whether the last of so many `disturbed` turns is taken again, when `wanted` clean ones are needed.
    fn may_retake(&self, disturbed: usize, wanted: usize) -> bool {
        let VisitBudget { seconds, visits, rules, .. } = self.budget;
        let seconds =
            seconds.max(if rules.is_program { PROGRAM_RETAKES * self.run_cost() } else { 0.0 });
        disturbed <= wanted
            && disturbed.saturating_sub(1) as f64 * self.run_cost() <= seconds / visits as f64
            && self.run_cost() <= seconds
    }

    /// The most that a visit spends on getting an interval. Runs that each fit the budget get one;
    /// longer ones get the samples that fit in this time.
    fn max_seconds(&self) -> f64 {
        let is_unlimited = self.budget.spare_turns.is_some();
        if is_unlimited { f64::INFINITY } else { MIN_TURNS as f64 * self.budget.seconds }
    }
}
