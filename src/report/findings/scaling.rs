//! Where scaling stops, and why.

use itertools::Itertools;

use super::contests::beats;
use super::size;
use crate::report::case::Case;
use crate::report::group::{self, Group, describe};
use crate::report::losses::Losses;
use crate::report::text;

/// Below this efficiency, scaling wants a reason.
const GOOD_EFFICIENCY: f64 = 0.8;

/// The longest sweep of the largest problem, in its fastest variant.
pub fn scaling(cases: &[&Case]) -> Option<String> {
    let rank = |sweep: &Group| {
        let nanoseconds = (1e9 * sweep[sweep.len() - 1].seconds.median) as u64;
        (sweep.len(), size(sweep[0]), std::cmp::Reverse(nanoseconds))
    };
    let sweep = group::sweeps(cases).into_iter().max_by_key(rank)?;
    let (first, last) = (sweep[0], *sweep.last()?);
    let is_top = |at: &usize| !sweep[at + 1..].iter().any(|more| beats(more, sweep[*at], 1));
    let top = sweep[(0..sweep.len()).find(is_top)?];

    let efficiency = last.lead_over(first).value * first.threads as f64 / last.threads as f64;
    let mut sentence = format!(
        "Scaling {}: {} threads are {} as fast as {}, an efficiency of {}.",
        describe(
            last,
            &["variant", "size", "input", "ranks"][..if last.ranks > 1 { 4 } else { 3 }]
        ),
        last.threads,
        text::times(last.lead_over(first)),
        first.threads,
        text::percent(efficiency)
    );
    let stops = top.threads < last.threads && last.lead_over(top).interval.is_some();
    if stops {
        sentence += &format!(" There is no measurable gain past {}.", describe(top, &["threads"]));
    }
    if stops || efficiency < GOOD_EFFICIENCY {
        sentence += &match obstacles(last) {
            found if found.is_empty() => " The records do not show why.".into(),
            found => format!(" On {} threads, {}.", last.threads, text::list(found)),
        };
    }
    Some(sentence)
}

/// What the records show to be holding a case back.
fn obstacles(case: &Case) -> Vec<String> {
    if let Some(losses) = Losses::of(case) {
        let large = losses.shares.into_iter().filter(|&(_, share)| share >= 0.05);
        let large = large.sorted_by(|a, b| b.1.total_cmp(&a.1));
        let phrase =
            |(cause, share)| format!("{} of the time is lost to {cause}", text::percent(share));
        return large.map(phrase).collect();
    }
    let limit = case.limit().filter(|limit| limit.share >= 0.75);
    let waiting = case.metric("waiting_share").filter(|&share| share >= 0.1);
    let imbalance = case.metric("work_imbalance").filter(|&ratio| ratio >= 1.1);
    let remote = case.metric("local_share").map(|local| 1.0 - local).filter(|&share| share >= 0.1);
    let quota = case.machine.and_then(|machine| machine.cpu_quota);
    let cores = case.machine.map(|machine| {
        let used = machine.cpus.iter().filter(|cpu| case.cpus.contains(&cpu.id));
        used.unique_by(|cpu| (cpu.package, cpu.core)).count()
    });
    let found = [
        limit.map(|limit| format!("it runs at {}", limit.phrase())),
        cores
            .filter(|cores| (1..case.threads).contains(cores))
            .map(|cores| format!("the threads share {}", text::count(cores, "core"))),
        (case.nodes_in_use().filter(|&[used, all]| used < all.min(case.threads)))
            .map(|[used, all]| format!("the threads use {used} of {all} NUMA nodes")),
        remote.map(|share| {
            format!("{} of the threads' own pages lie on other nodes", text::percent(share))
        }),
        quota
            .filter(|&quota| quota < case.threads as f64)
            .map(|quota| format!("a quota allows {} CPUs", text::number(quota))),
        waiting.map(|share| format!("{} of the time goes in waiting", text::percent(share))),
        imbalance.map(|ratio| format!("one thread has {}× the mean work", text::number(ratio))),
    ];
    found.into_iter().flatten().collect()
}
