//! What the ranks of a case spend on each other.

use itertools::Itertools;
use serde_json::json;

use crate::affinity::Team;
use crate::distributed::{Ranks, Traffic};
use crate::record::Fields;
use crate::record::metrics::{
    COMMUNICATION_BYTES, COMMUNICATION_SHARE, CPUS_BY_RANK, RANK_IMBALANCE,
};

/// One rank's sums over the timed runs.
#[derive(Default)]
pub struct Communication {
    runs: f64,
    working: f64,
    bytes: f64,
}

impl Communication {
    /// Adds a run that took this rank `seconds`.
    pub fn add(&mut self, seconds: f64, traffic: Traffic) {
        self.runs += 1.0;
        self.working += seconds - traffic.seconds;
        self.bytes += traffic.bytes as f64;
    }

    /// Means for a run, which took the slowest rank `seconds`. A rank communicates whenever it
    /// does not work, so also while it waits for that one to end. One rank has no such metrics.
    pub fn metrics(&self, ranks: &Ranks, team: &Team, seconds: f64) -> Fields {
        if ranks.count() == 1 {
            return Fields::new();
        }
        let [working, bytes] =
            [self.working, self.bytes].map(|sum| ranks.all_gather(sum / self.runs));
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
