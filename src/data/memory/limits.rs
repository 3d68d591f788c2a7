//! The limits that Linux puts on a process's memory.

use std::fs;
use std::path::Path;

use crate::affinity::hidden::Cgroup;

/// One limit and how much of it is taken, in bytes. Cache that can be reclaimed is not taken.
#[derive(Debug, PartialEq)]
pub struct Limit {
    pub size: u64,
    pub used: u64,
}

/// What one version of cgroups calls things.
struct Names {
    limits: &'static [&'static str],
    usage: &'static str,
    cache: [&'static str; 2],
}

const V1: Names = Names {
    limits: &["memory.limit_in_bytes"],
    usage: "memory.usage_in_bytes",
    cache: ["total_active_file", "total_inactive_file"],
};

const V2: Names = Names {
    // Past `memory.high` a process is throttled, which would ruin any timing.
    limits: &["memory.max", "memory.high"],
    usage: "memory.current",
    cache: ["active_file", "inactive_file"],
};

/// Physical memory, each cgroup above this process, and its resource limits, as far as the files
/// under `root` show them.
pub fn limits(root: &Path) -> Vec<Limit> {
    let mut limits = Vec::new();

    let meminfo = read(root, "proc/meminfo");
    if let Some(size) = kibibytes(&meminfo, "MemTotal:") {
        let available = kibibytes(&meminfo, "MemAvailable:").unwrap_or(size);
        limits.push(Limit { size, used: size.saturating_sub(available) });
    }

    limits.extend(Cgroup::all(root, "memory").iter().filter_map(cgroup_limit));
    limits.extend(resource_limits(root));
    limits
}

/// `ulimit -v` and `ulimit -d`. They count all that is mapped, whether or not it is ever touched.
pub fn resource_limits(root: &Path) -> Vec<Limit> {
    let (rlimits, status) = (read(root, "proc/self/limits"), read(root, "proc/self/status"));
    let limit = |(limit, usage)| {
        Some(Limit { size: value(&rlimits, limit)?, used: kibibytes(&status, usage).unwrap_or(0) })
    };
    [("Max address space", "VmSize:"), ("Max data size", "VmData:")]
        .into_iter()
        .filter_map(limit)
        .collect()
}

fn kibibytes(text: &str, key: &str) -> Option<u64> {
    Some(value(text, key)? * 1024)
}

fn cgroup_limit(group: &Cgroup) -> Option<Limit> {
    let names = if group.is_v2 { V2 } else { V1 };
    let number = |name: &str| group.read(name).trim().parse::<u64>().ok();
    let stat = group.read("memory.stat");
    // Version 1 also tells of ancestors that lie outside the mount.
    let inherited = value(&stat, "hierarchical_memory_limit");
    let size = names.limits.iter().filter_map(|name| number(name)).chain(inherited).min()?;
    let cache = names.cache.iter().filter_map(|key| value(&stat, key)).sum();
    Some(Limit { size, used: number(names.usage).unwrap_or(0).saturating_sub(cache) })
}

pub fn read(folder: &Path, name: &str) -> String {
    fs::read_to_string(folder.join(name)).unwrap_or_default()
}

/// The number after `key` at the start of a line. "unlimited" gives none.
pub fn value(text: &str, key: &str) -> Option<u64> {
    text.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
}

#[cfg(test)]
pub mod tests {
    use super::*;

    pub fn root_with(files: &[(&str, &str)]) -> tempfile::TempDir {
        let root = tempfile::tempdir().unwrap();
        for (name, text) in files {
            let path = root.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        root
    }

    fn limits_of(files: &[(&str, &str)]) -> Vec<(u64, u64)> {
        limits(root_with(files).path()).iter().map(|limit| (limit.size, limit.used)).collect()
    }

    #[test]
    fn physical_memory_and_soft_resource_limits() {
        let limits = limits_of(&[
            ("proc/meminfo", "MemTotal:  10 kB\nMemFree:  1 kB\nMemAvailable:  7 kB\n"),
            ("proc/self/limits", "Max data size  unlimited  9\nMax address space  5000  9000\n"),
            ("proc/self/status", "VmSize:\t 2 kB\nVmData:\t 1 kB\n"),
        ]);
        assert_eq!(limits, [(10240, 3072), (5000, 2048)]);
        assert_eq!(limits_of(&[]), []);
    }

    #[test]
    fn version_2_limits_of_ancestors_count_and_cache_does_not() {
        let limits = limits_of(&[
            ("proc/self/cgroup", "0::/slurm/job/step\n"),
            ("proc/self/mountinfo", "30 23 0:26 / /cg rw shared:4 - cgroup2 cgroup2 rw\n"),
            ("cg/slurm/job/step/memory.max", "max\n"),
            ("cg/slurm/job/memory.max", "1000\n"),
            ("cg/slurm/job/memory.current", "900\n"),
            ("cg/slurm/job/memory.stat", "file 800\ninactive_file 500\nactive_file 100\n"),
            ("cg/slurm/memory.max", "9000\n"),
            ("cg/slurm/memory.high", "8000\n"),
        ]);
        assert_eq!(limits, [(1000, 300), (8000, 0)]);
    }

    #[test]
    fn version_1_inside_a_container() {
        let mounts = "33 32 0:30 /docker/a /cg/cpu rw - cgroup cgroup rw,cpu\n\
                      36 32 0:33 /docker/a /cg/memory rw - cgroup cgroup rw,memory\n";
        let limits = limits_of(&[
            ("proc/self/cgroup", "5:cpu:/docker/a/b\n4:memory:/docker/a\n0::/\n"),
            ("proc/self/mountinfo", mounts),
            ("cg/memory/memory.limit_in_bytes", "9223372036854771712\n"),
            ("cg/memory/memory.usage_in_bytes", "700\n"),
            ("cg/memory/memory.stat", "hierarchical_memory_limit 2000\ntotal_inactive_file 200\n"),
        ]);
        assert_eq!(limits, [(2000, 500)]);
    }
}
