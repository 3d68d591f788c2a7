//! The timed runs of a case on all its visits, and which of them are its samples.

use std::collections::BTreeMap;

use itertools::Itertools;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::disturbance::Cause;
use crate::record::statistics::summarize_visits;
use crate::record::{
    DISTURBED, Fields, LOST_SECONDS, Seconds, VISITS, Visit, YARDSTICK, Yardstick, fields,
};

/// Stored in `visits.jsonl`, so its JSON keys must not change.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct History {
    pub visits: Vec<VisitRuns>,
    /// The seconds of the last run, timed or warming up, with the untimed work around it.
    #[serde(rename = "pace")]
    pub run_cost: f64,
    /// The seconds that the last visit took to set up, warm up and check.
    pub overhead: f64,
    /// The fewest page faults that a run has had.
    pub faults: Option<u64>,
    /// What the trial decided for these runs, if anything.
    pub plan: Option<serde_json::Value>,
    /// What its trials pass on from visit to visit.
    #[serde(default)]
    pub notes: serde_json::Value,
}

/// The timed runs of one visit.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct VisitRuns {
    /// The seconds of each, and what disturbed it.
    pub runs: Vec<(f64, Option<Cause>)>,
    /// By the index of a disturbed run, the most seconds that the disturbance could have added.
    #[serde(default)]
    pub lost: BTreeMap<usize, f64>,
    /// The turns that had a clean run, and those that had none.
    pub clean_turns: usize,
    #[serde(rename = "spoilt_turns")]
    pub disturbed_turns: usize,
    pub yardstick: Option<Yardstick>,
}

/// A case's samples, and the metrics that tell how they were taken.
pub struct Selection {
    pub seconds: Seconds,
    pub metrics: Fields,
    /// The commonest cause among the disturbed runs that had to be kept.
    pub disturbance: Option<Cause>,
}

impl History {
    pub fn clean(&self) -> impl Iterator<Item = f64> {
        let runs = self.visits.iter().flat_map(|visit| &visit.runs);
        runs.filter_map(|&(seconds, cause)| cause.is_none().then_some(seconds))
    }

    /// The clean runs. If they are fewer than `wanted`, disturbed ones make up the number, from
    /// each visit in turn.
    pub fn select(&self, wanted: usize) -> Selection {
        let disturbed = self.visits.iter().enumerate().flat_map(|(index, visit)| {
            let runs = visit.runs.iter().enumerate().filter_map(|(at, run)| Some((at, run.1?)));
            runs.enumerate().map(move |(rank, (at, cause))| (rank, index, at, cause))
        });
        let missing = wanted.saturating_sub(self.clean().count());
        let kept_disturbed: BTreeMap<_, _> = disturbed
            .sorted()
            .take(missing)
            .map(|(_, index, at, cause)| ((index, at), cause))
            .collect();

        let (mut kept, mut set_aside) = (vec![Vec::new(); self.visits.len()], Vec::new());
        let mut lost = Vec::new();
        for (index, visit) in self.visits.iter().enumerate() {
            for (at, &(seconds, cause)) in visit.runs.iter().enumerate() {
                let is_kept = cause.is_none() || kept_disturbed.contains_key(&(index, at));
                if is_kept { &mut kept[index] } else { &mut set_aside }.push(seconds);
                if is_kept {
                    lost.push(cause.map_or(Some(0.0), |_| visit.lost.get(&at).copied()));
                }
            }
        }
        let to_visit = |(kept, visit): (&Vec<f64>, &VisitRuns)| Visit {
            samples: kept.len(),
            yardstick: visit.yardstick,
        };
        let visits = kept.iter().zip(&self.visits).map(to_visit).collect_vec();
        let readings = self.visits.iter().filter_map(|visit| visit.yardstick).collect_vec();
        let count = |cause: &Cause| kept_disturbed.values().filter(|kept| *kept == cause).count();
        let disturbance = Cause::ALL.into_iter().filter(|cause| count(cause) > 0).max_by_key(count);

        let mut metrics = fields(json!({ "disturbed_samples": set_aside }));
        metrics.extend([VISITS.is(visits)]);
        metrics.extend(Yardstick::mean(&readings).map(|mean| YARDSTICK.is(mean)));
        metrics.extend(disturbance.map(|cause| (DISTURBED.name.to_owned(), json!(cause))));
        let lost = disturbance.and(lost.into_iter().collect::<Option<Vec<_>>>());
        metrics.extend(lost.map(|lost| LOST_SECONDS.is(lost)));
        Selection { seconds: summarize_visits(&kept), metrics, disturbance }
    }
}
