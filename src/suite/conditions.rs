//! What on this machine could bend the measurements, each with its remedy.

use std::collections::BTreeSet;
use std::fs;
use std::time::Instant;

use super::{Case, warn};
use crate::record::Machine;

/// The kernel counts CPU time in ticks of 10 ms, too coarse for shorter periods.
const LOAD_SECONDS: f64 = 2.0;
/// Other work matters once it takes this share of the allowed CPUs, or two whole ones.
const LOAD_SHARE: f64 = 0.15;
const LOAD_CPUS: f64 = 2.0;

const BUSY: &str = "other processes used these CPUs during the runs, so times are long and \
                    noisy; use an idle machine or an exclusive allocation";
const CROWDED: &str = "the ranks are oversubscribed: a machine has too few CPUs to give each its \
                       own, so their times say nothing of scaling; start fewer ranks on it, or \
                       let the launcher bind them more widely";

/// Warns of what is known beforehand, and watches for other load.
pub struct Conditions {
    pub warnings: Vec<String>,
    cpus: BTreeSet<usize>,
    since: (Instant, Option<f64>),
}

impl Conditions {
    pub fn new(machine: &Machine, cases: &[Case]) -> Self {
        let is_real = machine.simulated.is_none();
        let warnings = if is_real { foreseen(machine, cases) } else { Vec::new() };
        warnings.iter().for_each(|warning| warn(warning));
        // Ranks that share a CPU would take each other for other load.
        let cpus = machine.cpus.iter().filter(|_| is_real && !is_crowded(cases));
        let cpus = cpus.map(|cpu| cpu.id).collect();
        Self { warnings, since: (Instant::now(), others_seconds(&cpus)), cpus }
    }

    /// Looks at the load since the last look.
    pub fn check_load(&mut self) {
        let elapsed = self.since.0.elapsed().as_secs_f64();
        if elapsed < LOAD_SECONDS || self.warnings.iter().any(|warning| warning == BUSY) {
            return;
        }
        let now = others_seconds(&self.cpus);
        let load = now.zip(self.since.1).map_or(0.0, |(now, then)| (now - then) / elapsed);
        if load > (LOAD_SHARE * self.cpus.len() as f64).min(LOAD_CPUS) {
            warn(BUSY);
            self.warnings.push(BUSY.to_owned());
        }
        self.since = (Instant::now(), now);
    }
}

fn is_crowded(cases: &[Case]) -> bool {
    cases.iter().any(|case| case.ranks.is_crowded())
}

pub(super) fn foreseen(machine: &Machine, cases: &[Case]) -> Vec<String> {
    let mut warnings = Vec::from_iter(is_crowded(cases).then(|| CROWDED.to_owned()));
    let crowded = cases.iter().filter(|case| case.ranks.any(case.placement.is_oversubscribed()));
    if let Some(threads) = crowded.map(Case::threads).max() {
        warnings.push(format!(
            "{threads} threads are oversubscribed: they take turns on CPUs, so their times say \
             nothing of scaling; for timing, stay within --threads max"
        ));
    }
    let most = cases.iter().map(Case::threads).max().unwrap_or(0).min(machine.cpus.len());
    let most = most * cases.first().map_or(1, |case| case.ranks.neighbours().len());
    if let Some(quota) = machine.cpu_quota.filter(|&quota| quota < most as f64) {
        warnings.push(format!(
            "a cgroup quota of {quota} CPUs will throttle {most} threads; use fewer, or give the \
             container whole CPUs (--cpuset-cpus) in place of a quota"
        ));
    }
    let pinned: Option<Vec<_>> = cases.iter().map(|case| case.placement.cpus()).collect();
    let used = pinned.map(|lists| lists.into_iter().flatten().collect::<BTreeSet<_>>());
    let in_use =
        machine.cpus.iter().filter(|cpu| used.as_ref().is_none_or(|u| u.contains(&cpu.id)));
    if in_use.map(|cpu| cpu.kind).collect::<BTreeSet<_>>().len() > 1 {
        warnings.push(
            "the threads run on different kinds of core, and the slowest sets the pace; find one \
             kind with `manycore topology` and choose it with --cpus"
                .to_owned(),
        );
    }
    if let Some(governor) = machine.governor.as_ref().filter(|&name| name != "performance") {
        warnings.push(format!(
            "the CPU frequency governor is {governor}, so clock speeds may vary; fix them with \
             `sudo cpupower frequency-set -g performance`"
        ));
    }
    warnings
}

/// The CPU time that everything but this process has had on `cpus`.
fn others_seconds(cpus: &BTreeSet<usize>) -> Option<f64> {
    let [all, own] = ["/proc/stat", "/proc/self/stat"].map(|file| fs::read_to_string(file).ok());
    Some(others_ticks(&all?, &own?, cpus)? / rustix::param::clock_ticks_per_second() as f64)
}

fn others_ticks(all: &str, own: &str, cpus: &BTreeSet<usize>) -> Option<f64> {
    let sum = |text: &str, columns: &[usize]| -> Option<f64> {
        columns.iter().map(|&at| text.split_whitespace().nth(at)?.parse::<f64>().ok()).sum()
    };
    let lines = all.lines().filter_map(|line| line.strip_prefix("cpu")?.split_once(' '));
    let ours = lines.filter(|(id, _)| id.parse().is_ok_and(|id| cpus.contains(&id)));
    // User, nice, system and stolen time; then this process's user and system time. See proc(5).
    let busy = ours.map(|(_, times)| sum(times, &[0, 1, 2, 7])).sum::<Option<f64>>()?;
    Some(busy - sum(own.rsplit_once(')')?.1, &[11, 12])?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn load_is_the_busy_time_of_our_cpus_less_our_own() {
        let all = "cpu  900 9 90 9000 9 9 9 9 0 0\ncpu0 100 2 30 5000 7 1 1 4 0 0\n\
                   cpu1 700 0 0 10 0 0 0 0 0 0\ncpu2 100 0 10 4000 0 0 0 0 0 0\nintr 5\n";
        let own = "42 (a) b) R 1 42 42 0 -1 4194304 80 0 0 0 150 20 0 0 20 0 3";
        assert_eq!(others_ticks(all, own, &BTreeSet::from([0, 2])), Some(246.0 - 170.0));
    }
}
