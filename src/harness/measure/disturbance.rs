//! Whether something else got in the way of a run, by the system's own counts. A run's time is
//! never the evidence.

use std::fs;
use std::sync::LazyLock;
use std::time::Instant;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::affinity::Team;
use crate::affinity::hidden::{ThreadUsage, Throttle, thread_usage};

/// A run is disturbed if one thread lost this share of it, and more than waking a thread may take.
const LOST_SHARE: f64 = 0.05;
const LOST_SECONDS: f64 = 3e-4;
/// The least and the most that a minor page fault costs.
const MIN_FAULT_SECONDS: f64 = 1e-6;
const MAX_FAULT_SECONDS: f64 = 1e-5;
/// The counts of whole CPUs go in ticks of 10 ms, so shorter runs do not repay reading them.
const MIN_SECONDS_FOR_CPU_TIMES: f64 = 0.04;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, PartialOrd, Ord)]
#[serde(rename_all = "lowercase")]
pub enum Cause {
    Load,
    Steal,
    Throttling,
    Paging,
}

impl Cause {
    pub const ALL: [Self; 4] = [Self::Load, Self::Steal, Self::Throttling, Self::Paging];

    pub fn warning(self) -> String {
        let (cause, remedy) = match self {
            Self::Load => (
                "other processes used their CPUs",
                "use an idle machine or an exclusive allocation",
            ),
            Self::Steal => ("the hypervisor took their CPUs", "use a machine with dedicated cores"),
            Self::Throttling => ("a cgroup quota held them back", "use fewer threads or raise it"),
            Self::Paging => ("their pages were taken or moved", "free some memory"),
        };
        format!("some cases got too few clean samples, since {cause}; {remedy}")
    }
}

/// The system's counts at one moment.
#[derive(Clone, Debug, Default)]
pub struct Usage {
    /// Each worker's counts, and the time at which it read them.
    pub workers: Vec<(ThreadUsage, f64)>,
    pub is_pinned: bool,
    /// The CPU time of the thread that calls the team. It has no CPU of its own, and takes a worker's.
    pub caller_seconds: f64,
    pub throttled_seconds: f64,
    pub cpu_times: Option<CpuTimes>,
}

/// Reads the system's counts for a team, before or after a run of about so many seconds.
pub type UsageReader<'a> = &'a dyn Fn(&Team, f64) -> Result<Usage>;

/// Seconds on the team's CPUs, each to within a tick.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct CpuTimes {
    /// Used by other processes, on all those CPUs together.
    others: f64,
    /// Steal time, by CPU.
    stolen: Vec<f64>,
    /// The seconds of a tick.
    tick: f64,
}

impl Usage {
    /// Reads them before or after a run of about so many `seconds`.
    pub fn read(team: &Team, seconds: f64) -> Result<Self> {
        static THROTTLE: LazyLock<Throttle> = LazyLock::new(Throttle::find);
        static EPOCH: LazyLock<Instant> = LazyLock::new(Instant::now);
        let cpu_times = (seconds >= MIN_SECONDS_FOR_CPU_TIMES)
            .then(|| CpuTimes::read(team.allowed_cpus()))
            .flatten();
        let (throttled_seconds, caller) = (THROTTLE.seconds(), thread_usage().unwrap_or_default());
        let workers = team.region(|_| Some((thread_usage()?, EPOCH.elapsed().as_secs_f64())))?;
        Ok(Self {
            workers: workers.into_iter().flatten().collect(),
            is_pinned: team.cpus().is_some(),
            caller_seconds: caller.cpu_seconds,
            throttled_seconds,
            cpu_times,
        })
    }

    /// The most page faults that a worker has had since `before`.
    pub fn faults_since(&self, before: &Self) -> u64 {
        self.pairs(before)
            .map(|(now, then)| now.0.minor_faults - then.0.minor_faults)
            .fold(0, u64::max)
    }

    /// What disturbed a run of so many `seconds` since `before`. The `fewest` page faults that
    /// any run of the case has had are its own doing, and no disturbance.
    pub fn cause_since(&self, before: &Self, seconds: f64, fewest: u64) -> Option<Cause> {
        let is_significant = |lost: f64| lost > (LOST_SHARE * seconds).max(LOST_SECONDS);
        let cpu_times = self.cpu_times.as_ref().zip(before.cpu_times.as_ref());
        let others =
            cpu_times.map_or(f64::INFINITY, |(now, then)| now.others - then.others + now.tick);
        let caller = self.caller_seconds - before.caller_seconds;

        let (mut queued, mut stolen, mut is_paged) = (0f64, 0f64, false);
        for ((now, end), (then, start)) in self.pairs(before) {
            let waited = now.queued_seconds - then.queued_seconds;
            let is_awake = now.sleeps == then.sleeps;
            // Only for a thread that never slept is all its time off the CPU a loss.
            let off =
                if is_awake { end - start - now.cpu_seconds + then.cpu_seconds } else { waited };
            // Some kernels count preemptions, but not the time in the run queue.
            let lacks_queue_time = now.queued_seconds == 0.0 && now.preemptions > then.preemptions;
            let waited = if lacks_queue_time { off } else { waited };
            // Waking takes time, and unpinned workers may queue behind each other: neither is a disturbance.
            let foreign = if is_awake && self.is_pinned { waited } else { waited.min(others) };
            (queued, stolen) = (queued.max(foreign - caller), stolen.max(off - waited));
            is_paged |= now.major_faults > then.major_faults;
        }
        if let Some((now, then)) = cpu_times {
            let each = now.stolen.iter().zip(&then.stolen);
            stolen = each.map(|(after, before)| after - before - now.tick).fold(stolen, f64::max);
        }
        let throttled = self.throttled_seconds - before.throttled_seconds;
        let faults = self.faults_since(before).saturating_sub(fewest);
        let found = [
            (Cause::Throttling, is_significant(throttled / self.workers.len().max(1) as f64)),
            (Cause::Load, is_significant(queued)),
            (Cause::Steal, is_significant(stolen)),
            (Cause::Paging, is_paged || is_significant(MIN_FAULT_SECONDS * faults as f64)),
        ];
        found.into_iter().find_map(|(cause, holds)| holds.then_some(cause))
    }

    /// The most seconds that each worker can have lost since `before`: all its time off the CPU,
    /// and that of its faults past the `fewest`.
    pub fn losses_since(&self, before: &Self, fewest: u64) -> Vec<f64> {
        // Not every system takes stolen time out of a thread's CPU time.
        let cpu_times = self.cpu_times.iter().zip(&before.cpu_times);
        let stolen = cpu_times.flat_map(|(now, then)| now.stolen.iter().zip(&then.stolen));
        let stolen = stolen.map(|(after, before)| after - before).fold(0.0, f64::max);
        let losses = self.pairs(before).map(|((now, end), (then, start))| {
            let off = end - start - (now.cpu_seconds - then.cpu_seconds);
            let faults = (now.minor_faults - then.minor_faults).saturating_sub(fewest);
            off.max(stolen) + MAX_FAULT_SECONDS * faults as f64
        });
        losses.collect()
    }

    fn pairs<'a>(
        &'a self,
        before: &'a Self,
    ) -> impl Iterator<Item = (&'a (ThreadUsage, f64), &'a (ThreadUsage, f64))> {
        self.workers.iter().zip(&before.workers)
    }
}

/// The most that lost CPU time could have added to a run of so many `seconds`, given for each
/// thread the seconds that it lost and those in which it did work that was needed.
///
/// At worst, every loss held up all the threads. But the run cannot have been shorter than the mean
/// thread's work.
pub fn most_delay(seconds: f64, threads: &[[f64; 2]]) -> f64 {
    let lost: f64 = threads.iter().map(|[lost, _]| lost).sum();
    let worked: f64 = threads.iter().map(|[lost, busy]| (busy - lost).max(0.0)).sum();
    lost.min(seconds - worked / threads.len() as f64).max(0.0)
}

impl CpuTimes {
    fn read(cpus: &[usize]) -> Option<Self> {
        let [all, process] =
            ["/proc/stat", "/proc/self/stat"].map(|file| fs::read_to_string(file).ok());
        Self::parse(&all?, &process?, cpus, 1.0 / rustix::param::clock_ticks_per_second() as f64)
    }

    /// See proc(5).
    fn parse(all: &str, process: &str, cpus: &[usize], tick: f64) -> Option<Self> {
        let sum = |text: &str, columns: &[usize]| -> Option<f64> {
            let ticks = |&at: &usize| text.split_whitespace().nth(at)?.parse::<f64>().ok();
            Some(tick * columns.iter().map(ticks).sum::<Option<f64>>()?)
        };
        let lines = all.lines().filter_map(|line| line.strip_prefix("cpu")?.split_once(' '));
        let is_ours = |id| cpus.contains(&id);
        let ours = lines.filter(|(id, _)| id.parse().is_ok_and(is_ours)).map(|(_, times)| times);
        // User, nice and system time; less this process's user and system time.
        let busy = ours.clone().map(|times| sum(times, &[0, 1, 2])).sum::<Option<f64>>()?;
        let others = busy - sum(process.rsplit_once(')')?.1, &[11, 12])?;
        Some(Self {
            others,
            stolen: ours.map(|times| sum(times, &[7])).collect::<Option<_>>()?,
            tick,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The verdict on a run of a second, after which the second of two workers has these counts.
    fn cause(change: impl FnOnce(&mut ThreadUsage, &mut Usage)) -> Option<Cause> {
        let cpu_times = Some(CpuTimes { others: 0.0, stolen: vec![0.0; 2], tick: 0.01 });
        let before = Usage {
            workers: vec![Default::default(); 2],
            is_pinned: true,
            cpu_times,
            ..Usage::default()
        };
        let mut worker =
            ThreadUsage { cpu_seconds: 1.0, minor_faults: 90_000, ..Default::default() };
        let mut after = Usage { workers: vec![(worker, 1.0)], ..before.clone() };
        change(&mut worker, &mut after);
        after.workers.push((worker, 1.0));
        after.cause_since(&before, 1.0, 90_000)
    }

    fn queue(worker: &mut ThreadUsage, seconds: f64) {
        (worker.cpu_seconds, worker.queued_seconds, worker.preemptions) =
            (1.0 - seconds, seconds, 9);
    }

    #[test]
    fn each_count_names_its_cause() {
        assert_eq!(cause(|worker, _| queue(worker, 0.06)), Some(Cause::Load));
        let preempted = |worker: &mut ThreadUsage, _: &mut Usage| {
            (worker.cpu_seconds, worker.preemptions) = (0.9, 9);
        };
        assert_eq!(cause(preempted), Some(Cause::Load));
        assert_eq!(cause(|worker, _| worker.cpu_seconds = 0.9), Some(Cause::Steal));
        assert_eq!(
            cause(|_, all| all.cpu_times.as_mut().unwrap().stolen[1] = 0.07),
            Some(Cause::Steal)
        );
        assert_eq!(cause(|_, all| all.throttled_seconds = 0.2), Some(Cause::Throttling));
        assert_eq!(cause(|worker, _| worker.major_faults = 1), Some(Cause::Paging));
        assert_eq!(cause(|worker, _| worker.minor_faults = 150_000), Some(Cause::Paging));
    }

    #[test]
    fn what_a_case_does_to_itself_is_no_disturbance() {
        assert_eq!(cause(|worker, _| queue(worker, 0.04)), None);
        assert_eq!(cause(|worker, _| (worker.cpu_seconds, worker.sleeps) = (0.1, 3)), None);
        assert_eq!(cause(|worker, all| (queue(worker, 0.3), all.caller_seconds = 0.3).0), None);
        let unpinned = |others| {
            cause(|worker, all| {
                queue(worker, 0.5);
                (all.is_pinned, all.cpu_times.as_mut().unwrap().others) = (false, others);
            })
        };
        assert_eq!([0.0, 0.5].map(unpinned), [None, Some(Cause::Load)]);
    }

    #[test]
    fn losses_add_up_until_only_the_work_is_left() {
        assert_eq!(most_delay(2.0, &[[1.0, 2.0]]), 1.0);
        assert_eq!(most_delay(2.0, &[[0.25, 1.0], [0.25, 1.0]]), 0.5);
        assert_eq!(most_delay(2.0, &[[1.0, 2.0]; 384]), 1.0);
        assert_eq!(most_delay(2.0, &[[1.0, 0.5]; 384]), 2.0);
    }

    #[test]
    fn others_have_the_busy_time_of_our_cpus_less_our_own() {
        let all = "cpu  900 9 90 9000 9 9 9 9 0 0\ncpu0 100 2 30 5000 7 1 1 4 0 0\n\
                   cpu1 700 0 0 10 0 0 0 0 0 0\ncpu2 100 0 10 4000 0 0 0 0 0 0\nintr 5\n";
        let process = "42 (a) b) R 1 42 42 0 -1 4194304 80 0 0 0 150 20 0 0 20 0 3";
        let expected = CpuTimes { others: 242.0 - 170.0, stolen: vec![4.0, 0.0], tick: 1.0 };
        assert_eq!(CpuTimes::parse(all, process, &[0, 2], 1.0), Some(expected));
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn an_unpinned_team_counts_stolen_time_within_its_mask() {
        use crate::affinity::{Placement, Policy, Topology};
        let one_cpu = Topology::detect().unwrap().subset(&":1t".parse().unwrap()).unwrap();
        let team = Team::new(&Placement::new(&one_cpu, Policy::None, 2).unwrap()).unwrap();
        assert_eq!(Usage::read(&team, 1.0).unwrap().cpu_times.unwrap().stolen.len(), 1);
    }
}
