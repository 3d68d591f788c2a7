//! The CPUs and nodes that a case could use, where its record's `cpus` and `memory` do not name them.

use crate::affinity::Team;
use crate::data::memory::MemoryPolicy;
use crate::harness::plan::Case;
use crate::record::Fields;
use crate::record::metrics::{ALLOWED_CPUS_BY_RANK, INTERLEAVED_NODES_BY_RANK};

pub fn metrics(case: &Case, team: &Team) -> Fields {
    let (ranks, policy, mut metrics) = (&case.ranks, &case.memory_policy, Fields::new());
    if ranks.any(team.cpus().is_none()) {
        metrics.extend([ALLOWED_CPUS_BY_RANK.is(ranks.gather(team.allowed_cpus()))]);
    }
    if ranks.any(*policy == MemoryPolicy::Interleave) {
        let nodes = match case.simulated {
            Some(_) => case.placement.nodes().to_vec(),
            None => policy.nodes(case.placement.nodes()),
        };
        metrics.extend([INTERLEAVED_NODES_BY_RANK.is(ranks.gather(&nodes))]);
    }
    metrics
}
