//! The CPU time that control groups allow, which no CPU mask shows.

use std::path::Path;

use crate::cgroup::Cgroup;

/// The CPUs' worth of time that this process may use, under the tightest cgroup (v1 or v2) quota
/// above it. `None` where there is no quota.
pub fn cpu_quota() -> Option<f64> {
    quota_under(Path::new("/"))
}

/// The control groups whose quotas can hold this process back.
#[derive(Debug, Default)]
pub struct Throttle(Vec<Cgroup>);

impl Throttle {
    /// Those above this process.
    pub fn find() -> Self {
        Self::under(Path::new("/"))
    }

    fn under(root: &Path) -> Self {
        let groups = Cgroup::all(root, "cpu").into_iter();
        Self(groups.filter(|group| quota_of(group).is_some()).collect())
    }

    /// The time for which they have been throttled so far, added up over their CPUs.
    pub fn seconds(&self) -> f64 {
        let seconds = |line: &str| match line.split_once(' ')? {
            ("throttled_usec", count) => Some(1e-6 * count.parse::<f64>().ok()?),
            ("throttled_time", count) => Some(1e-9 * count.parse::<f64>().ok()?),
            _ => None,
        };
        self.0.iter().filter_map(|group| group.read("cpu.stat").lines().find_map(seconds)).sum()
    }
}

fn quota_under(root: &Path) -> Option<f64> {
    Cgroup::all(root, "cpu").iter().filter_map(quota_of).reduce(f64::min)
}

/// No limit is `max` in v2, and -1 in v1.
fn quota_of(group: &Cgroup) -> Option<f64> {
    let text = match group.is_v2 {
        true => group.read("cpu.max"),
        false => group.read("cpu.cfs_quota_us") + " " + &group.read("cpu.cfs_period_us"),
    };
    let mut numbers =
        text.split_whitespace().map(|word| word.parse().ok().filter(|&n: &u64| n > 0));
    Some(numbers.next()?? as f64 / numbers.next()?? as f64)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::FakeRoot;

    #[test]
    fn v2_takes_the_tightest_ancestor() {
        let root = FakeRoot::new();
        assert_eq!(quota_under(root.path()), None);
        root.write("proc/self/cgroup", "0::/job/step");
        root.write("proc/self/mountinfo", "9 1 0:2 / /cg rw shared:4 - cgroup2 cgroup2 rw");
        root.write("cg/job/step/cpu.max", "max 100000");
        assert_eq!(quota_under(root.path()), None);
        root.write("cg/job/cpu.max", "250000 100000");
        root.write("cg/cpu.max", "800000 100000");
        assert_eq!(quota_under(root.path()), Some(2.5));
        root.write("cg/job/cpu.stat", "nr_throttled 3\nthrottled_usec 2000000\n");
        assert_eq!(Throttle::under(root.path()).seconds(), 2.0);
    }

    #[test]
    fn v1_is_found_inside_a_container() {
        let root = FakeRoot::new();
        root.write("proc/self/cgroup", "5:cpuset:/other\n4:cpu,cpuacct:/pod/a\n0::/");
        root.write(
            "proc/self/mountinfo",
            "9 1 0:2 /pod/a /cg/cpu ro - cgroup cgroup rw,cpu,cpuacct",
        );
        root.write("cg/cpu/cpu.cfs_period_us", "100000");
        root.write("cg/cpu/cpu.cfs_quota_us", "-1");
        assert_eq!(quota_under(root.path()), None);
        root.write("cg/cpu/cpu.cfs_quota_us", "50000");
        assert_eq!(quota_under(root.path()), Some(0.5));
        root.write("cg/cpu/cpu.stat", "nr_throttled 3\nthrottled_time 4000000000\n");
        assert_eq!(Throttle::under(root.path()).seconds(), 4.0);
    }
}
