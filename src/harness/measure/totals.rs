//! What the threads and ranks of a case did, summed over some timed runs.

use itertools::Itertools;
use serde_json::json;

use super::counters::Counters;
use crate::affinity::Team;
use crate::distributed::{Ranks, Traffic};
use crate::record::metrics::{
    COMMUNICATION_BYTES, COMMUNICATION_SHARE, CPUS_BY_RANK, RANK_IMBALANCE, WAITING_SHARE,
};
use crate::record::{Fields, fields};

#[derive(Default)]
pub struct RunTotals {
    runs: usize,
    seconds: f64,
    /// By thread.
    busy: Vec<f64>,
    /// The seconds that this rank spent outside communication, and the bytes that it received.
    working: f64,
    bytes: f64,
    counters: Option<Counters>,
}

impl RunTotals {
    pub fn new(threads: usize, counters: Option<Counters>) -> Self {
        Self { busy: vec![0.0; threads], counters, ..Self::default() }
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
        [this_rank, slowest]: [f64; 2],
        busy: impl Iterator<Item = f64>,
        traffic: Traffic,
        events: Option<Counters>,
    ) {
        (self.runs, self.seconds) = (self.runs + 1, self.seconds + slowest);
        self.busy.iter_mut().zip(busy).for_each(|(sum, busy)| *sum += busy);
        self.working += this_rank - traffic.seconds;
        self.bytes += traffic.bytes as f64;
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
        metrics.extend(self.communication(ranks, team, mean));
        metrics.extend(self.counters.iter().flat_map(|sum| sum.metrics(self.runs)));
        metrics
    }

    /// Means for a run that took the slowest rank `seconds`. A rank communicates whenever it
    /// does not work, so also while it waits for that one to end. One rank has no such metrics.
    fn communication(&self, ranks: &Ranks, team: &Team, seconds: f64) -> Fields {
        if ranks.count() == 1 {
            return Fields::new();
        }
        let [working, bytes] =
            [self.working, self.bytes].map(|sum| ranks.all_gather(sum / self.runs as f64));
        let waiting = working.iter().map(|working| (seconds - working).max(0.0)).collect_vec();
        let mean = |values: &[f64]| values.iter().sum::<f64>() / values.len() as f64;
        let hosts = (0..ranks.count()).map(|rank| ranks.host_of(rank)).unique().count();
        Fields::from_iter([
            ("hosts".into(), json!(hosts)),
            ("communication_seconds".into(), json!(mean(&waiting))),
            COMMUNICATION_SHARE.is(mean(&waiting) / seconds),
            COMMUNICATION_BYTES.is(mean(&bytes)),
            RANK_IMBALANCE.is(working.iter().copied().fold(0.0, f64::max) / mean(&working)),
            ("communication_seconds_by_rank".into(), json!(waiting)),
            ("communication_bytes_by_rank".into(), json!(bytes)),
            CPUS_BY_RANK.is(ranks.gather(team.cpus().unwrap_or_default())),
        ])
    }
}
