//! When a case's samples were taken, and how fast the machine was then.

use serde::{Deserialize, Serialize};

use super::{Metric, Record};

/// What kept a case from getting clean samples.
pub const DISTURBED: Metric<String> = Metric::new("disturbed");
/// For each sample of such a case, the most that lost CPU time could have added.
pub const LOST_SECONDS: Metric<Vec<f64>> = Metric::new("lost_seconds");
pub const YARDSTICK: Metric<Yardstick> = Metric::new("yardstick");
/// The record of a model has none, since its own time says nothing.
pub const VISITS: Metric<Vec<Visit>> = Metric::new("visits");

/// The mean rates of a short, fixed piece of work on a case's CPUs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Yardstick {
    /// GFLOP/s.
    pub arithmetic: f64,
    /// GB/s from the L2 caches, and from memory.
    pub cache: f64,
    pub memory: f64,
    /// Billions of steps of scalar code a second.
    pub scalar: f64,
    /// Millions of crossings a second between two of the CPUs.
    pub signals: Option<f64>,
}

impl Yardstick {
    pub fn mean(all: &[Self]) -> Option<Self> {
        let mean = |part: fn(&Self) -> Option<f64>| {
            let sum = all.iter().map(part).sum::<Option<f64>>().filter(|_| !all.is_empty())?;
            Some(sum / all.len() as f64)
        };
        Some(Self {
            arithmetic: mean(|reading| Some(reading.arithmetic))?,
            cache: mean(|reading| Some(reading.cache))?,
            memory: mean(|reading| Some(reading.memory))?,
            scalar: mean(|reading| Some(reading.scalar))?,
            signals: mean(|reading| reading.signals),
        })
    }

    /// The best rates of readings that lost CPU time. Signals stall for as long as either thread
    /// is off its CPU, so they say nothing then.
    pub fn best_of_disturbed(all: &[Self]) -> Option<Self> {
        let best = |part: fn(&Self) -> f64| all.iter().map(part).reduce(f64::max);
        Some(Self {
            arithmetic: best(|reading| reading.arithmetic)?,
            cache: best(|reading| reading.cache)?,
            memory: best(|reading| reading.memory)?,
            scalar: best(|reading| reading.scalar)?,
            signals: None,
        })
    }
}

/// One occasion on which a case was set up, run and checked. A study spreads several over its time.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Visit {
    /// How many of the record's samples it gave.
    pub samples: usize,
    pub yardstick: Option<Yardstick>,
}

impl Record {
    /// What kept it from getting clean samples, if anything did.
    pub fn disturbance(&self) -> Option<&str> {
        self.metrics.get(DISTURBED.name)?.as_str()
    }

    /// By visit, the least that each sample could have taken undisturbed, if the record tells.
    pub fn least_undisturbed(&self) -> Option<Vec<Vec<f64>>> {
        let lost = self.metric(LOST_SECONDS)?;
        let samples = &self.seconds.samples;
        let mut least = samples.iter().zip(&lost).map(|(sample, lost)| (sample - lost).max(0.0));
        let visits = self.visits().into_iter();
        let visits = visits.map(|(samples, _)| least.by_ref().take(samples.len()).collect());
        (lost.len() == samples.len()).then(|| visits.collect())
    }

    /// Over all its visits.
    pub fn yardstick(&self) -> Option<Yardstick> {
        self.metric(YARDSTICK)
    }

    /// The samples of each visit that gave any, with its yardstick. A record that lists no visits had one.
    pub fn visits(&self) -> Vec<(&[f64], Option<Yardstick>)> {
        let as_recorded = || {
            let mut rest = &self.seconds.samples[..];
            let visits = self.metric(VISITS)?;
            let split = |visit: Visit| Some((rest.split_off(..visit.samples)?, visit.yardstick));
            visits.into_iter().map(split).collect::<Option<Vec<_>>>()
        };
        let mut visits =
            as_recorded().unwrap_or_else(|| vec![(&self.seconds.samples[..], self.yardstick())]);
        visits.retain(|(samples, _)| !samples.is_empty());
        visits
    }
}
