//! How long each case of a study should take, before any has run.

use itertools::Itertools;

use super::history::History;
use super::sampling::{MAX_SAMPLES, MIN_RUN_COST, MIN_TURNS};
use super::schedule::{Schedule, StudyBudget};
use crate::affinity::Topology;
use crate::harness::plan::Case;
use crate::harness::{Effort, Pace};
use crate::report::text;

/// Bytes a second from memory: to a lone core, to each core of a busy node, and at least to a node.
const CORE_BANDWIDTH: f64 = 20e9;
const BUSY_CORE_BANDWIDTH: f64 = 4e9;
const NODE_BANDWIDTH: f64 = 40e9;
/// Seconds for each thread: to start it and its yardstick, and to read its counts around a run.
const THREAD_START: f64 = 3e-4;
const THREAD_COUNTS: f64 = 2e-5;
/// Seconds that a simulation spends on a thread in a run, besides its work.
const SIMULATED_THREAD: f64 = 1e-3;
/// The share that the yardstick adds to a case's runs.
const YARDSTICK_SHARE: f64 = 0.1;

/// Estimates for a machine of this topology, whose cores have this peak.
pub struct Forecast<'a> {
    pub topology: &'a Topology,
    pub core_gflops: f64,
}

/// The seconds of one case.
struct Cost {
    /// Those that it takes however short the time is.
    needed: f64,
    /// Those that it would add in search of a tight interval.
    wanted: f64,
    /// Its claim on the time that is left over.
    turn: f64,
}

impl Forecast<'_> {
    /// The seconds of each case, with its set-ups and checks.
    pub fn seconds(&self, cases: &[Case], budget: StudyBudget) -> Vec<f64> {
        let visits = Schedule::new(cases, vec![History::default(); cases.len()], budget).visits;
        let costs = cases.iter().map(|case| self.cost(case, budget, visits as f64)).collect_vec();
        let with_turns = |turns: f64| {
            costs.iter().map(move |cost| cost.needed + cost.wanted.min(turns * cost.turn))
        };
        // As in the schedule, every case gets the same number of spare turns.
        let seconds = budget.total.into_iter().chain(budget.limit).fold(f64::INFINITY, f64::min);
        let fits = |&turns: &f64| with_turns(turns).sum::<f64>() <= seconds;
        let turns =
            (0..=10 * MAX_SAMPLES).map(|tenths| tenths as f64 / 10.0).take_while(fits).last();
        with_turns(turns.unwrap_or(0.0)).collect()
    }

    pub fn assumptions(&self) -> String {
        format!(
            "The time assumes cores like this machine's, of {} GFLOP/s; memory that gives a lone \
             core {} GB/s, and a node {} GB/s for each of its cores, or {} at least; and that every \
             case uses its share of the time, where a quiet machine may need less.",
            text::number(self.core_gflops),
            CORE_BANDWIDTH / 1e9,
            BUSY_CORE_BANDWIDTH / 1e9,
            NODE_BANDWIDTH / 1e9,
        )
    }

    fn cost(&self, case: &Case, budget: StudyBudget, visits: f64) -> Cost {
        let (seconds, threads) =
            (case.repetition.budget.unwrap_or(budget.per_case), case.threads() as f64);
        let unknown = Effort { run: seconds / (2 * MIN_TURNS) as f64, set_up: 0.0 };
        let Effort { run, set_up } = case.workload.effort(self.pace(case)).unwrap_or(unknown);
        let turn = match case.simulated {
            Some(_) => run + SIMULATED_THREAD * threads,
            None => (1.0 + YARDSTICK_SHARE) * run + THREAD_COUNTS * threads,
        };
        let affordable = match budget.total {
            Some(_) => MIN_TURNS as f64,
            None => (MIN_TURNS as f64 * seconds / turn).floor().clamp(1.0, MIN_TURNS as f64),
        };
        let (repeats, warm_ups) = (case.repetition.repeats, case.repetition.warmup.unwrap_or(1));
        let runs = repeats.map_or(affordable, |repeats| repeats as f64);
        let most = if repeats.is_some() { 0.0 } else { seconds.min(MAX_SAMPLES as f64 * turn) };
        Cost {
            needed: visits * (set_up + THREAD_START * threads + warm_ups as f64 * turn)
                + runs * turn,
            wanted: (most - runs * turn).max(0.0),
            turn: turn.max(MIN_RUN_COST),
        }
    }

    fn pace(&self, case: &Case) -> Pace {
        let is_real = case.simulated.is_none();
        let cores = if is_real { case.placement.cores() } else { 1 };
        let nodes = if is_real { case.placement.nodes().len() } else { 1 };
        let node_cores = self.topology.cores() as f64 / self.topology.numa_nodes() as f64;
        let of_nodes = nodes as f64 * (node_cores * BUSY_CORE_BANDWIDTH).max(NODE_BANDWIDTH);
        Pace {
            threads: case.threads(),
            cores,
            nodes,
            flops: 1e9 * self.core_gflops * cores as f64,
            bandwidth: of_nodes.min(CORE_BANDWIDTH * cores as f64),
        }
    }
}
