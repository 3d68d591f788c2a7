//! The NUMA nodes that have memory, as the files under a root show them.

use std::collections::BTreeMap;
use std::path::Path;

use super::limits::{Limit, read, value};
use crate::affinity::parse_cpu_list;

const NODES: &str = "sys/devices/system/node";
/// What the kernel gives up when a node runs short.
const RECLAIMABLE: [&str; 4] = ["MemFree:", "Active(file):", "Inactive(file):", "SReclaimable:"];

/// The nodes with memory. A system that lists none has node 0.
pub fn present(root: &Path) -> Vec<usize> {
    parse_cpu_list(&read(&root.join(NODES), "has_memory")).unwrap_or(vec![0])
}

/// Those of them that `cpuset.mems` leaves this process.
pub fn allowed(root: &Path) -> Vec<usize> {
    let status = read(root, "proc/self/status");
    let list = status.lines().find_map(|line| line.strip_prefix("Mems_allowed_list:"));
    within(present(root), &list.and_then(|list| parse_cpu_list(list).ok()).unwrap_or_default())
}

/// Those of `nodes` that are `wanted`, or else all of them, on which the kernel too falls back.
pub fn within(nodes: Vec<usize>, wanted: &[usize]) -> Vec<usize> {
    let both: Vec<_> = nodes.iter().copied().filter(|node| wanted.contains(node)).collect();
    if both.is_empty() { nodes } else { both }
}

/// The memory of `nodes` together.
pub fn limit(root: &Path, nodes: &[usize]) -> Option<Limit> {
    let reserves = reserved_pages(&read(root, "proc/zoneinfo"));
    nodes.iter().try_fold(Limit { size: 0, used: 0 }, |sum, node| {
        let meminfo = read(&root.join(NODES), &format!("node{node}/meminfo"));
        let bytes = |key: &str| Some(1024 * value(&meminfo, &format!("Node {node} {key}"))?);
        let reserved = reserves.get(node).unwrap_or(&0) * rustix::param::page_size() as u64;
        let free = RECLAIMABLE.into_iter().filter_map(bytes).sum::<u64>().saturating_sub(reserved);
        let size = bytes("MemTotal:")?;
        Some(Limit { size: sum.size + size, used: sum.used + size.saturating_sub(free) })
    })
}

/// The free pages that each node keeps from programs, as `MemAvailable` reckons them for the
/// whole machine: each zone's high watermark, and what it holds back for devices.
fn reserved_pages(zoneinfo: &str) -> BTreeMap<usize, u64> {
    let of_zone = |zone: &str| {
        let numbers = |key| {
            let rest = zone.lines().find_map(|line| line.trim_start().strip_prefix(key));
            let words = rest.unwrap_or_default().split(|letter: char| !letter.is_ascii_digit());
            words.filter_map(|word| word.parse::<u64>().ok())
        };
        let kept = numbers("high ").next()? + numbers("protection:").max().unwrap_or(0);
        Some((zone.split_once(',')?.0.parse().ok()?, kept.min(numbers("managed ").next()?)))
    };
    let mut reserves = BTreeMap::new();
    for (node, pages) in zoneinfo.split("Node ").filter_map(of_zone) {
        *reserves.entry(node).or_default() += pages;
    }
    reserves
}

#[cfg(test)]
mod tests {
    use super::super::limits::tests::root_with;
    use super::*;

    #[test]
    fn a_cpuset_narrows_the_nodes() {
        let has_memory = ("sys/devices/system/node/has_memory", "0-1,4\n");
        let status = ("proc/self/status", "Mems_allowed:\t1e\nMems_allowed_list:\t1-4\n");
        assert_eq!(allowed(root_with(&[has_memory, status]).path()), [1, 4]);
        assert_eq!(allowed(root_with(&[has_memory]).path()), [0, 1, 4]);
        assert_eq!(allowed(root_with(&[]).path()), [0]);
    }

    #[test]
    fn cache_is_free_and_the_kernels_reserves_are_not() {
        let zoneinfo = "Node 1, zone DMA\n  high 1\n  managed 3\n  protection: (0, 9)\n\
                        Node 1, zone Normal\n  high 2\n  managed 900\n  protection: (0, 0)\n  high: 70\n";
        let root = root_with(&[
            ("proc/zoneinfo", zoneinfo),
            (
                "sys/devices/system/node/node1/meminfo",
                "Node 1 MemTotal: 9000 kB\nNode 1 MemFree: 4000 kB\nNode 1 Active(file): 1000 kB\n",
            ),
            (
                "sys/devices/system/node/node4/meminfo",
                "Node 4 MemTotal: 10 kB\nNode 4 MemFree: 7 kB",
            ),
        ]);
        let used = 4003 * 1024 + 5 * rustix::param::page_size() as u64;
        assert_eq!(limit(root.path(), &[1, 4]), Some(Limit { size: 9010 * 1024, used }));
        assert_eq!(limit(root.path(), &[1, 2]), None);
    }
}
