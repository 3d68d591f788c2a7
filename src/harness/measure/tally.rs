//! What the threads and ranks of a case did, summed over some timed runs.

use serde_json::json;

use super::communication::Communication;
use super::counters::Counters;
use crate::affinity::Team;
use crate::distributed::{Ranks, Traffic};
use crate::record::metrics::WAITING_SHARE;
use crate::record::{Fields, fields};

pub struct Tally {
    runs: usize,
    seconds: f64,
    /// By thread.
    busy: Vec<f64>,
    communication: Communication,
    counters: Option<Counters>,
}

impl Tally {
    pub fn new(threads: usize, counters: Option<Counters>) -> Self {
        let communication = Communication::default();
        Self { runs: 0, seconds: 0.0, busy: vec![0.0; threads], communication, counters }
    }

    pub fn is_empty(&self) -> bool {
        self.runs == 0
    }

    /// Whether hardware events were asked for, and have not failed.
    pub fn is_counting(&self) -> bool {
        self.counters.is_some()
    }

    /// Adds a run, with the seconds that it took this rank and the slowest.
    pub fn add(
        &mut self,
        [own, slowest]: [f64; 2],
        busy: impl Iterator<Item = f64>,
        traffic: Traffic,
        events: Option<Counters>,
    ) {
        (self.runs, self.seconds) = (self.runs + 1, self.seconds + slowest);
        self.busy.iter_mut().zip(busy).for_each(|(sum, busy)| *sum += busy);
        self.communication.add(own, traffic);
        self.counters = self.counters.take().zip(events).map(|(sum, run)| sum.add(&run));
    }

    /// Means for a run. A thread waits whenever it is not busy, between regions too. The lists are
    /// this rank's, and the share is that of all.
    pub fn metrics(&self, ranks: &Ranks, team: &Team) -> Fields {
        let (runs, mean) = (self.runs as f64, self.seconds / self.runs as f64);
        let busy: Vec<_> = self.busy.iter().map(|sum| sum / runs).collect();
        let waiting: Vec<_> = busy.iter().map(|busy| (mean - busy).max(0.0)).collect();
        let shares = ranks.all_gather(waiting.iter().sum::<f64>() / (mean * waiting.len() as f64));
        let share = shares.iter().sum::<f64>() / shares.len() as f64;
        let mut metrics = fields(json!({ "busy_seconds": busy, "waiting_seconds": waiting }));
        metrics.extend([WAITING_SHARE.is(share)]);
        metrics.extend(self.communication.metrics(ranks, team, mean));
        metrics.extend(self.counters.iter().flat_map(|sum| sum.metrics(self.runs)));
        metrics
    }
}
