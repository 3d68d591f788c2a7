//! One run of a case on a simulated machine.

use crate::affinity::Team;
use crate::affinity::hidden::{Account, PastRuns};
use crate::data::memory::{Census, MemoryPolicy};
use crate::harness::Trial;
use crate::harness::plan::Case;
use crate::record::Fields;
use crate::record::metrics::{
    MEMORY_TRAFFIC, MEMORY_WAITS, MemoryTraffic, MemoryWaits, SIGNALS_BETWEEN_CACHES, TIME_SPLIT,
    TimeSplit,
};

/// Tells the model where the memory policy, and the trial's first touch, have put its pages.
pub fn place_pages(case: &Case, team: &Team, trial: &dyn Trial, past: &mut PastRuns) {
    let Some(machine) = &case.simulated else { return };
    match case.memory_policy {
        MemoryPolicy::Node(node) => past.pages().interleave(vec![node]),
        MemoryPolicy::Interleave => past.pages().interleave(case.placement.nodes().to_vec()),
        _ => {
            let (mut census, cpus) = (Census::new(team), machine.model.cpus_of(&case.placement));
            trial.list_pages(&mut census);
            census
                .ranges()
                .for_each(|(thread, range)| past.pages().place(range, cpus[thread].numa));
        }
    }
}

pub fn seconds(account: Account) -> f64 {
    let Account { work, serial, imbalance, signals, shared_cores, traffic, .. } = account;
    work + serial + imbalance + signals + shared_cores + traffic.waits[0] + traffic.waits[1]
}

pub fn metrics(account: Account) -> Fields {
    let Account { work, serial, imbalance, signals, shared_cores, traffic, .. } = account;
    let [work, serial, imbalance, signals, shared_cores, memory, remote_memory] =
        [work, serial, imbalance, signals, shared_cores, traffic.waits[0], traffic.waits[1]]
            .map(|seconds| seconds.max(0.0));
    let [cores, l3_links, package_links, nodes] = traffic.waits_by_limit;
    let (local, remote, between_packages) =
        (traffic.local, traffic.remote, traffic.between_packages);
    Fields::from_iter([
        TIME_SPLIT.is(TimeSplit {
            work,
            serial,
            imbalance,
            signals,
            shared_cores,
            memory,
            remote_memory,
        }),
        SIGNALS_BETWEEN_CACHES.is(account.signals_between_caches),
        MEMORY_TRAFFIC.is(traffic.is_known.then_some(MemoryTraffic {
            local,
            remote,
            between_packages,
        })),
        MEMORY_WAITS.is(traffic.is_known.then_some(MemoryWaits {
            cores,
            l3_links,
            package_links,
            nodes,
        })),
    ])
}
