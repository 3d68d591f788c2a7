//! Whether something else got in the way of a run, by the system's own counts. A run's time is
//! never the evidence.

use std::fs;
use std::sync::LazyLock;
use std::time::Instant;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::affinity::Team;
use crate::affinity::hidden::{ThreadUsage, Throttle, thread_usage};

/// A run is disturbed if it lost this share of its time, and more than waking a thread may take.
const LOST_SHARE: f64 = 0.05;
const LOST_SECONDS: f64 = 3e-4;
/// A system's own daemons interrupt some thread of a large team in nearly every run, as they would
/// in any program. So a single thread may hold up a run by this share for each doubling of the team.
const STRAGGLER_SHARE: f64 = 0.025;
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

static THROTTLE: LazyLock<Throttle> = LazyLock::new(Throttle::find);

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

    /// Reads those of whole CPUs, before or after a run of a program that this process starts.
    pub fn of_cpus(cpus: &[usize]) -> Self {
        Self {
            throttled_seconds: THROTTLE.seconds(),
            cpu_times: CpuTimes::read(cpus),
            ..Self::default()
        }
    }

    /// What disturbed such a run of so many `seconds`, and the most that this could have added.
    /// Its busy threads spent these shares of their time `queued` for a CPU.
    pub fn disturbance_of_program(
        &self,
        before: &Self,
        seconds: f64,
        queued: &[f64],
    ) -> Option<(Cause, f64)> {
        let (now, then) = self.cpu_times.as_ref().zip(before.cpu_times.as_ref())?;
        // Its threads also queue behind each other, so only what others surely used can count.
        let others = now.others - then.others - now.tick;
        let queued =
            Vec::from_iter(queued.iter().map(|share| (share * seconds).min(others).max(0.0)));
        let threads = queued.len().max(1);
        let throttled = (self.throttled_seconds - before.throttled_seconds) / threads as f64;
        let losses = [
            (Cause::Throttling, vec![throttled; threads]),
            (Cause::Load, queued),
            (Cause::Steal, vec![now.stolen_since(then); threads]),
        ];
        let (cause, losses) = losses
            .into_iter()
            .find(|(_, losses)| is_significant(cost(losses, seconds, &[]), seconds))?;
        Some((cause, losses.iter().sum::<f64>().min(seconds)))
    }

    /// The most page faults that a worker has had since `before`.
    pub fn faults_since(&self, before: &Self) -> u64 {
        self.pairs(before)
            .map(|(now, then)| now.0.minor_faults - then.0.minor_faults)
            .fold(0, u64::max)
    }

    /// What disturbed a run of so many `seconds` since `before`, in which each thread was `busy`
    /// for so long with work that was needed. The `fewest` page faults that any run of the case
    /// has had are its own doing, and no disturbance.
    pub fn cause_since(
        &self,
        before: &Self,
        seconds: f64,
        busy: &[f64],
        fewest: u64,
    ) -> Option<Cause> {
        let is_significant = |lost: f64| is_significant(lost, seconds);
        let cpu_times = self.cpu_times.as_ref().zip(before.cpu_times.as_ref());
        let others =
            cpu_times.map_or(f64::INFINITY, |(now, then)| now.others - then.others + now.tick);
        let caller = self.caller_seconds - before.caller_seconds;

        // Counted by CPU, so any thread may have lost it.
        let stolen_ticks = cpu_times.map_or(0.0, |(now, then)| now.stolen_since(then));

        let (mut queued, mut stolen, mut is_paged) = (Vec::new(), Vec::new(), false);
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
            queued.push((foreign - caller).max(0.0));
            stolen.push(stolen_ticks.max(off - waited));
            is_paged |= now.major_faults > then.major_faults;
        }
        let throttled = self.throttled_seconds - before.throttled_seconds;
        let faults = self.faults_since(before).saturating_sub(fewest);
        let found = [
            (Cause::Throttling, is_significant(throttled / self.workers.len().max(1) as f64)),
            (Cause::Load, is_significant(cost(&queued, seconds, busy))),
            (Cause::Steal, is_significant(cost(&stolen, seconds, busy))),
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

fn is_significant(lost: f64, seconds: f64) -> bool {
    lost > (LOST_SHARE * seconds).max(LOST_SECONDS)
}

/// What a run of so many `seconds` is judged to have lost, from the `losses` of its `busy` threads.
///
/// It lost at least the mean. The largest loss counts only as far as the run outlasted the longest
/// work, since that thread may have had time to spare, or others may have taken over from it.
fn cost(losses: &[f64], seconds: f64, busy: &[f64]) -> f64 {
    let threads = losses.len().max(1) as f64;
    let longest_work = busy.iter().zip(losses).map(|(busy, lost)| busy - lost).fold(0.0, f64::max);
    let held_up = losses.iter().copied().fold(0.0, f64::max).min(seconds - longest_work);
    let weight = (LOST_SHARE / (STRAGGLER_SHARE * threads.log2())).min(1.0);
    (weight * held_up).max(losses.iter().sum::<f64>() / threads)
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
    /// The most that any one CPU has surely lost to the hypervisor.
    fn stolen_since(&self, then: &Self) -> f64 {
        let each = self.stolen.iter().zip(&then.stolen);
        each.map(|(after, before)| after - before - self.tick).fold(0.0, f64::max)
    }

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
        // User, nice and system time; less the user and system time of this process and its children.
        let busy = ours.clone().map(|times| sum(times, &[0, 1, 2])).sum::<Option<f64>>()?;
        let others = busy - sum(process.rsplit_once(')')?.1, &[11, 12, 13, 14])?;
        Some(Self {
            others,
            stolen: ours.map(|times| sum(times, &[7])).collect::<Option<_>>()?,
            tick,
        })
    }
}

#[cfg(test)]
mod tests;
