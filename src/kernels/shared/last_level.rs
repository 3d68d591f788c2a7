//! How much of the last-level cache a kernel can count on, and who shares it.

use std::collections::BTreeMap;

use itertools::Itertools;

use crate::affinity::Placement;

/// A virtual machine may report its host's whole L3, of which a thread can keep no more than this.
const MOST_BYTES: usize = 24 << 20;

/// The threads of each NUMA node, in groups that share an L3 cache.
pub fn l3_groups_by_node(placement: &Placement) -> Vec<Vec<Vec<usize>>> {
    let mut nodes = BTreeMap::<_, Vec<_>>::new();
    for group in placement.cache_groups() {
        let l3_groups =
            group.iter().copied().into_group_map_by(|&thread| placement.node_of(thread));
        l3_groups
            .into_iter()
            .for_each(|(node, l3_group)| nodes.entry(node).or_default().push(l3_group));
    }
    nodes.into_values().collect()
}

/// The bytes of L3 for each thread.
pub fn l3_share(placement: &Placement) -> usize {
    (placement.caches().l3 * placement.cache_groups().len() / placement.threads()).min(MOST_BYTES)
}
