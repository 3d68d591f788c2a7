//! Where a simulated case loses time against perfect scaling.

use super::case::Case;
use crate::record::metrics::{TIME_SPLIT, TimeSplit};

pub const CAUSES: [&str; 7] = [
    "serial work",
    "imbalance",
    "added work",
    "signals",
    "shared cores",
    "memory",
    "remote memory",
];

/// Shares of a case's time, which add up to one.
pub struct Losses {
    /// The time of one thread, divided among all. Without such a run, all the work.
    pub useful: f64,
    /// Added work is negative where more threads do less in all.
    pub shares: [(&'static str, f64); 7],
}

impl Losses {
    pub fn of(case: &Case) -> Option<Self> {
        let TimeSplit { work, serial, imbalance, signals, shared_cores, memory, remote_memory } =
            case.metric(TIME_SPLIT)?;
        let [work, serial, imbalance, signals, shared_cores, memory, remote_memory] =
            [work, serial, imbalance, signals, shared_cores, memory, remote_memory]
                .map(|seconds| seconds / case.seconds.median);
        let useful = case.speed_up.map_or(work, |speed_up| speed_up.value / case.threads as f64);
        // What memory costs one thread is no loss of scaling.
        let baseline = (useful - work).clamp(0.0, memory.max(0.0));
        let shares = [
            serial,
            imbalance,
            work - useful + baseline,
            signals,
            shared_cores,
            memory - baseline,
            remote_memory,
        ];
        Some(Self { useful, shares: std::array::from_fn(|at| (CAUSES[at], shares[at])) })
    }
}
