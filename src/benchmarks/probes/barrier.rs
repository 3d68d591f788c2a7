//! The cost of a barrier, and of starting and ending a parallel region.

use anyhow::Result;
use serde_json::json;

use super::{Probe, Setting, assessment, bookkeeping, busy_cpus, worst};
use crate::affinity::Team;
use crate::kernels::probes::sync::{SyncCounts, barriers, regions};
use crate::record::Check;
use crate::suite::{Assessment, Axis, Trial};

pub const BARRIER: Probe = Probe {
    name: "barrier",
    variants: &["barrier", "region"],
    about: "Cost of a barrier and of a parallel region",
    help: "--size is the number of arrivals in a run: barriers, or regions, times threads.\n\n\
           Example:\n  manycore barrier --threads sweep --variant barrier,region",
    axes: &[Axis::Threads],
    default_size: || 400_000,
    options: Vec::new,
    smoke: "--size 256",
    simulated: Some("--variant barrier,region --size 20k"),
    memory: bookkeeping,
    prepare: |team, _, Setting { variant, size, .. }| Ok(Box::new(Syncs::new(team, variant, size))),
};

/// Roughly how much longer a barrier or region takes when it goes through the scheduler.
const SCHEDULER_SLOWDOWN: usize = 64;

struct Syncs {
    is_region: bool,
    count: usize,
    counts: Vec<SyncCounts>,
}

impl Syncs {
    fn new(team: &Team, variant: &str, size: usize) -> Self {
        let slowdown = if team.threads() > busy_cpus(team) { SCHEDULER_SLOWDOWN } else { 1 };
        let count = size.div_ceil(team.threads() * slowdown);
        Self { is_region: variant == "region", count, counts: Vec::new() }
    }
}

impl Trial for Syncs {
    fn run(&mut self, team: &Team) -> Result<()> {
        self.counts = match self.is_region {
            true => regions(team, self.count)?,
            false => barriers(team, self.count, |worker| worker.barrier())?,
        };
        Ok(())
    }

    fn assess(&mut self, _: &Team, seconds: f64) -> Result<Assessment> {
        let faults =
            |seen: &SyncCounts| (seen.completed.abs_diff(self.count) + seen.premature) as f64;
        let check = Check::new(worst(self.counts.iter().map(faults)), 0.0);
        let nanoseconds = 1e9 * seconds / self.count as f64;
        let metrics = json!({ "nanoseconds": nanoseconds, "count": self.count });
        Ok(assessment(check, (1e3 / nanoseconds, "M/s"), metrics))
    }
}

#[cfg(test)]
mod tests {
    use super::super::tests::{passes, team};
    use super::*;
    use crate::affinity::{Policy, ReadyFlag};

    #[test]
    fn the_check_sees_a_missed_barrier_or_region() {
        let team = team(Policy::None, 3);
        for variant in BARRIER.variants {
            let mut trial = Syncs { count: 70, ..Syncs::new(&team, variant, 1) };
            trial.run(&team).unwrap();
            assert!(passes(&mut trial, &team));
            trial.counts[2].completed -= 1;
            assert!(!passes(&mut trial, &team));
        }
    }

    #[test]
    fn the_check_sees_a_barrier_that_lets_a_thread_run_ahead() {
        let (team, calls) = (team(Policy::None, 2), ReadyFlag::default());
        let counts = barriers(&team, 100, |worker| match worker.index() {
            0 => calls.publish(calls.generation() + 1),
            _ => worker.wait_for(&calls, 100),
        });
        let mut trial = Syncs { is_region: false, count: 100, counts: counts.unwrap() };
        assert!(!passes(&mut trial, &team));
    }
}
