//! What on this machine could bias the measurements, each with its remedy.

use std::collections::BTreeSet;

use crate::harness::plan::Case;
use crate::record::Machine;

const RANKS_OVERSUBSCRIBED: &str = "\
    the ranks are oversubscribed: a machine has too few CPUs to give each its own, so their times \
    say nothing of scaling; start fewer ranks on it, or let the launcher bind them more widely";

pub fn warnings_for(machine: &Machine, cases: &[Case]) -> Vec<String> {
    let is_crowded = cases.iter().any(|case| case.ranks.is_crowded());
    let mut warnings = Vec::from_iter(is_crowded.then(|| RANKS_OVERSUBSCRIBED.to_owned()));
    let oversubscribed =
        cases.iter().filter(|case| case.ranks.any(case.placement.is_oversubscribed()));
    if let Some(threads) = oversubscribed.map(Case::threads).max() {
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
