//! The CPUs and nodes that a case could use, where its record's `cpus` and `memory` do not name them.

use serde_json::json;

use super::Case;
use crate::affinity::Team;
use crate::data::memory::MemoryPolicy;
use crate::record::Fields;

pub(super) fn metrics(case: &Case, team: &Team) -> Fields {
    let (ranks, policy, mut metrics) = (&case.ranks, &case.memory_policy, Fields::new());
    if ranks.any(team.cpus().is_none()) {
        metrics.insert("allowed_cpus_by_rank".into(), json!(ranks.gather(team.allowed_cpus())));
    }
    if ranks.any(*policy == MemoryPolicy::Interleave) {
        let nodes = match case.simulated {
            Some(_) => case.placement.nodes().to_vec(),
            None => policy.nodes(case.placement.nodes()),
        };
        metrics.insert("interleaved_nodes_by_rank".into(), json!(ranks.gather(&nodes)));
    }
    metrics
}
