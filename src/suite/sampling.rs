//! How often a case runs.

use serde::Serialize;

use crate::record::statistics::summarize;

/// The fewest samples whose median has a 95% interval.
const ENOUGH_TURNS: usize = 6;
/// An interval is tight when its width is within this share of the median.
const TIGHT: f64 = 0.02;
/// Keeps the record of a very short, noisy run small.
const MOST_SAMPLES: usize = 200;
/// A turn repeats a short run, so that most samples do not pay for the change of case.
const BURST_RUNS: usize = 5;
const BURST_SECONDS: f64 = 0.01;

/// What the user asked of the runs of a case.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Repetition {
    pub repeats: Option<usize>,
    pub warmup: Option<usize>,
    /// Seconds.
    pub budget: Option<f64>,
}

/// The timed runs of a case so far, and the rule for when they are enough.
#[derive(Clone, Debug)]
pub(super) struct Samples {
    pub seconds: Vec<f64>,
    pub turns: usize,
    /// With the untimed work around each run, which takes the user's time too.
    spent: f64,
    /// The cost of the last run, timed or warming up.
    pub pace: f64,
    repeats: Option<usize>,
    budget: f64,
}

impl Samples {
    pub fn new(repeats: Option<usize>, budget: f64) -> Self {
        Self { seconds: Vec::new(), turns: 0, spent: 0.0, pace: 0.0, repeats, budget }
    }

    pub fn push(&mut self, seconds: f64) {
        self.seconds.push(seconds);
        self.spent += self.pace;
    }

    /// Whether runs are so long that only one fits, which leaves no time to warm up.
    pub fn affords_one_run(&self) -> bool {
        self.repeats.is_none() && 2.0 * self.pace > self.patience()
    }

    /// Whether a turn that has made `runs` runs makes another.
    pub fn continues_turn(&self, runs: usize) -> bool {
        let most = self.repeats.map_or(BURST_RUNS, |n| (n / ENOUGH_TURNS).min(BURST_RUNS));
        runs < most && (runs + 1) as f64 * self.pace <= BURST_SECONDS && !self.is_exhausted()
    }

    /// Whether the case could be recorded now: it has an interval, or will never afford one.
    pub fn is_sufficient(&self) -> bool {
        match self.repeats {
            Some(repeats) => self.seconds.len() >= repeats,
            None if self.seconds.is_empty() => false,
            None => self.turns >= ENOUGH_TURNS || self.spent + self.pace > self.patience(),
        }
    }

    /// Whether the case may run no more.
    pub fn is_exhausted(&self) -> bool {
        let spent = self.spent >= self.budget || self.seconds.len() >= MOST_SAMPLES;
        self.is_sufficient() && (self.repeats.is_some() || spent)
    }

    /// Whether more runs would add little.
    pub fn is_tight(&self) -> bool {
        self.is_sufficient() && {
            let summary = summarize(self.seconds.clone());
            summary.ci95.is_some_and(|[low, high]| high - low <= TIGHT * summary.median)
        }
    }

    /// The time that it will take to become sufficient.
    pub fn still_needed(&self) -> f64 {
        match self.repeats {
            _ if self.is_sufficient() => 0.0,
            Some(repeats) => (repeats - self.seconds.len()) as f64 * self.pace,
            None => ((ENOUGH_TURNS - self.turns) as f64 * self.pace).min(self.patience()),
        }
    }

    /// A run that fits the budget gets an interval; longer ones get what fits in as much time.
    fn patience(&self) -> f64 {
        ENOUGH_TURNS as f64 * self.budget
    }
}
