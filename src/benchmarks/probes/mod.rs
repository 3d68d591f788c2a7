//! The machine's limits, against which the other benchmarks are judged.
//!
//! The work in a run follows from the size and the placement alone, never from a clock, so that
//! the times of two studies can be compared.

mod bandwidth;
mod barrier;
mod cache;
mod common;
mod cores;
mod fma;
mod latency;
mod map;
mod numa;
mod probe;

use crate::harness::entry::Entry;
use probe::ProbeWorkload;

pub use common::NANOSECONDS;
pub use latency::{LATENCY_CPUS, LATENCY_NANOSECONDS};
pub use numa::{CPU_NODES, MEMORY_NODES, NODE_GBYTES_PER_SECOND};

pub fn all() -> Vec<Entry> {
    vec![
        Entry::of::<ProbeWorkload<fma::Peak>>(),
        Entry::of::<bandwidth::Bandwidth>(),
        Entry::of::<ProbeWorkload<cache::Level>>(),
        Entry::of::<cores::Cores>(),
        Entry::of::<ProbeWorkload<barrier::Syncs>>(),
        Entry::of::<ProbeWorkload<latency::Exchanges>>(),
        Entry::of::<ProbeWorkload<numa::Crossings>>(),
    ]
}

#[cfg(test)]
mod tests {
    use itertools::iproduct;

    use super::*;
    use crate::affinity::Team;
    use crate::affinity::{Placement, Policy, Topology};
    use crate::distributed::Job;
    use crate::harness::{Scale, Trial};

    pub fn team(policy: Policy, threads: usize) -> Team {
        Team::new(&Placement::new(&Topology::detect().unwrap(), policy, threads).unwrap()).unwrap()
    }

    pub fn passes(trial: &mut dyn Trial, team: &Team) -> bool {
        trial.assess(team, 1.0).unwrap().check.passed
    }

    #[test]
    fn the_smallest_size_passes_on_any_team() {
        for (policy, threads) in iproduct!([Policy::Balanced, Policy::None], [1, 2, 3, 7, 240]) {
            let team = team(policy, threads);
            let scale = Scale { memory: 4 << 20, ..Scale::of(&Topology::detect().unwrap()) };
            for probe in all() {
                let matches = probe.command().get_matches_from(["", "--size=1", "--variant=all"]);
                for workload in probe.workloads(&matches, 1, scale, false).unwrap() {
                    let mut trial = workload.prepare(&Job::alone(&team)).unwrap();
                    trial.run(&team).unwrap();
                    assert!(
                        passes(&mut *trial, &team),
                        "{} on {threads} {policy}",
                        workload.variant
                    );
                }
            }
        }
    }
}
