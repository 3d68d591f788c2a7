//! What a record says of the costs of a run on the tree: phase times, balance, and what the ranks traded.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::distributed::Ranks;
use crate::distributed::tree::decomposition::Overhead;
use crate::kernels::shared::norms::{largest, norm, relative};
use crate::kernels::tree::{Balance, Cost, Phases, Precision};
use crate::record::metrics::{FlopPrecision, WORK_IMBALANCE};
use crate::record::{Fields, Metric, fields};

/// A record lists this many evaluations at most: the first ones, and the last.
const LISTED_STEPS: usize = 64;
const PHASES: [&str; 7] = ["bounds", "keys", "sort", "tree", "zones", "walk", "update"];
const SHARED_PHASES: [&str; 4] = ["bisect", "migrate", "essential", "wait"];

/// The variants of a benchmark on the tree, default first.
pub const BALANCERS: [(&str, Balance); 3] =
    [("costzones", Balance::CostZones), ("static", Balance::Static), ("dynamic", Balance::Dynamic)];

/// Seconds by the name of the phase, in the order in which they run.
pub const PHASE_SECONDS: Metric<Fields> = Metric::new("phase_seconds");
pub const STEPS: Metric<Vec<Step>> = Metric::new("steps");

/// How evenly one evaluation was shared.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Step {
    step: usize,
    /// By thread of the first rank.
    pub interactions: Vec<u64>,
    pub seconds: Vec<f64>,
    work_imbalance: Option<f64>,
    work_deviation: Option<f64>,
    time_deviation: Option<f64>,
    #[serde(flatten, skip_deserializing)]
    across: Option<StepAcrossRanks>,
}

#[derive(Serialize)]
struct StepAcrossRanks {
    rank_work_imbalance: f64,
    rank_interactions: Vec<u64>,
    rank_bodies: Vec<u64>,
    imported_points: Vec<u64>,
    migrated_bodies: u64,
}

/// The costs of a run's evaluations on one rank, in bounded memory.
#[derive(Default)]
pub struct CostLog {
    interactions: u64,
    migrated: u64,
    phase_seconds: [f64; PHASES.len() + SHARED_PHASES.len()],
    listed: Vec<(usize, Cost, Counts)>,
}

/// One rank's part in one evaluation.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Counts {
    interactions: u64,
    /// Those of its busiest thread.
    most_interactions: u64,
    threads: u64,
    bodies: u64,
    migrated: u64,
    imported: u64,
}

impl CostLog {
    pub fn add(&mut self, step: usize, (cost, sharing): (Cost, Overhead)) {
        let Phases { bounds, keys, sort, tree, zones, walk, update } = cost.phases;
        let Overhead { bisect, migrate, essential, wait, bodies, migrated, imported } = sharing;
        let times =
            [bounds, keys, sort, tree, zones, walk, update, bisect, migrate, essential, wait];
        for (total, time) in self.phase_seconds.iter_mut().zip(times) {
            *total += time.as_secs_f64();
        }
        let work = cost.work.iter().map(|work| work.interactions);
        let counts = Counts {
            interactions: work.clone().sum(),
            most_interactions: work.max().unwrap_or(0),
            threads: cost.work.len() as u64,
            bodies: bodies as u64,
            migrated: migrated as u64,
            imported: imported as u64,
        };
        self.interactions += counts.interactions;
        self.migrated += counts.migrated;
        self.listed.truncate(LISTED_STEPS - 1);
        self.listed.push((step, cost, counts));
    }

    /// Of all ranks.
    pub fn interactions(&self, ranks: &Ranks) -> u64 {
        ranks.total(self.interactions)
    }

    /// Phase times are means over the ranks. The lists by thread are this rank's.
    pub fn metrics(&self, ranks: &Ranks) -> Fields {
        let is_shared = ranks.count() > 1;
        let mut seconds = self.phase_seconds.map(|seconds| seconds / ranks.count() as f64);
        ranks.sum(&mut seconds);
        let names = PHASES.into_iter().chain(SHARED_PHASES.into_iter().filter(|_| is_shared));
        let phases = Fields::from_iter(names.map(String::from).zip(seconds.map(Value::from)));
        let steps = Vec::from_iter(
            self.listed
                .iter()
                .map(|(step, cost, own)| balance(*step, cost, &ranks.all_gather(*own))),
        );
        let last = steps.last();
        let mut metrics = Fields::from_iter([
            ("interactions".into(), json!(self.interactions(ranks))),
            WORK_IMBALANCE.is(last.and_then(|step| step.work_imbalance)),
            PHASE_SECONDS.is(phases),
        ]);
        if let Some(last) = last.and_then(|step| step.across.as_ref()) {
            metrics.extend(fields(json!({
                "rank_work_imbalance": last.rank_work_imbalance,
                "most_rank_bodies": last.rank_bodies.iter().max(),
                "most_imported_points": last.imported_points.iter().max(),
                "migrated_bodies": ranks.total(self.migrated),
            })));
        }
        metrics.extend([STEPS.is(steps)]);
        metrics
    }
}

fn balance(step: usize, cost: &Cost, ranks: &[Counts]) -> Step {
    let interactions: Vec<_> = cost.work.iter().map(|work| work.interactions).collect();
    let seconds: Vec<_> = cost.work.iter().map(|work| work.time.as_secs_f64()).collect();
    let work: Vec<_> = interactions.iter().map(|&count| count as f64).collect();
    let deviation = |values: &[f64]| {
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        relative(norm(values.iter().map(|value| value - mean)) / (values.len() as f64).sqrt(), mean)
    };
    let by_rank = |count: fn(&Counts) -> u64| ranks.iter().map(count);
    let imbalance = |loads: fn(&Counts) -> u64, workers: u64| {
        let mean = by_rank(|rank| rank.interactions).sum::<u64>() as f64 / workers as f64;
        1.0 + relative(largest(by_rank(loads).map(|load| load as f64)) - mean, mean)
    };
    let threads = by_rank(|rank| rank.threads).sum();
    Step {
        step,
        work_imbalance: Some(imbalance(|rank| rank.most_interactions, threads)),
        work_deviation: Some(deviation(&work)),
        time_deviation: Some(deviation(&seconds)),
        interactions,
        seconds,
        across: (ranks.len() > 1).then(|| StepAcrossRanks {
            rank_work_imbalance: imbalance(|rank| rank.interactions, ranks.len() as u64),
            rank_interactions: by_rank(|rank| rank.interactions).collect(),
            rank_bodies: by_rank(|rank| rank.bodies).collect(),
            imported_points: by_rank(|rank| rank.imported).collect(),
            migrated_bodies: by_rank(|rank| rank.migrated).sum(),
        }),
    }
}

pub fn flop_precision(precision: Precision) -> FlopPrecision {
    if precision == Precision::Mixed { FlopPrecision::F32 } else { FlopPrecision::F64 }
}
