//! What the records show to be holding a case back.

use itertools::Itertools;

use crate::record::metrics::{
    DATA_BYTES, LOCAL_SHARE, SCATTERED_BYTES, SCATTERED_LOADS, WAITING_SHARE, WORK_IMBALANCE,
};
use crate::report::case::Case;
use crate::report::losses::Losses;
use crate::report::roof::Resource;
use crate::report::text;

/// Below this efficiency, the findings give a reason.
const GOOD_EFFICIENCY: f64 = 0.8;
/// From this share on, a limit is what holds a case back.
const BOUND_SHARE: f64 = 0.65;
/// Caches matter to data of up to this many times their size. Records lack the size of an L2.
const CACHE_REACH: f64 = 4.0;
const L2_BYTES: f64 = 2e6;

/// The predicate of a sentence on what limits a case.
pub fn limit(case: &Case) -> Option<String> {
    let limit = case.limit()?;
    if limit.share >= BOUND_SHARE {
        return Some(format!("is bound by {}, at {}", cause(limit.resource), limit.phrase()));
    }
    let (level, _) = case.roof.level_of(case.number(SCATTERED_BYTES))?;
    if let Some((loads, latency)) = case.number(SCATTERED_LOADS).zip(case.roof.nanoseconds) {
        let each = text::time(case.seconds.median * case.threads as f64 / loads);
        let (place, latency) = (cause(level), text::time(1e-9 * latency));
        return Some(format!(
            "waits for scattered loads from {place}: a thread makes one every {each}, and one from memory takes {latency}"
        ));
    }
    Some(format!("reaches {}, so no hardware limit explains its time", limit.phrase()))
}

fn cause(resource: Resource) -> &'static str {
    match resource {
        Resource::Double | Resource::Single => "arithmetic",
        Resource::Memory => "memory",
        cache => cache.names()[0],
    }
}

/// Why `wide` gains more over `narrow` than its threads alone could give.
pub fn to_excess_speed_up(narrow: &Case, wide: &Case) -> &'static str {
    let caches = wide.machine.map_or(0.0, |machine| machine.cache_bytes as f64);
    let reach = CACHE_REACH * (caches + L2_BYTES * wide.threads as f64);
    if !narrow.stands_for.is_empty() {
        "the narrow team ran a smaller problem, which may have a lower rate"
    } else if wide.number(DATA_BYTES).is_some_and(|bytes| bytes < reach) {
        "more cores bring more cache, which holds more of the data"
    } else if wide.simulated.is_some() {
        "each simulated thread's smaller share runs faster on the real core"
    } else {
        "the records show no cause, so the narrow team may have had a slower core or clock"
    }
}

/// Why a case has no better `efficiency`, as far as the records show.
pub fn to_scaling(case: &Case, efficiency: f64) -> Vec<String> {
    if efficiency >= GOOD_EFFICIENCY {
        return Vec::new();
    }
    if let Some(losses) = Losses::of(case) {
        let large = losses.shares.into_iter().filter(|&(_, share)| share >= 0.05);
        let large = large.sorted_by(|a, b| b.1.total_cmp(&a.1));
        let phrase = |(rank, (cause, share))| {
            let lost = if rank == 0 { " of the time is lost" } else { "" };
            format!("{}{lost} to {cause}", text::percent(share))
        };
        return large.enumerate().map(phrase).collect();
    }
    let is_shared = |resource| [Resource::L3, Resource::Memory].contains(&resource);
    let limit =
        case.limit().filter(|limit| limit.share >= BOUND_SHARE && is_shared(limit.resource));
    let waiting = case.number(WAITING_SHARE).filter(|&share| share >= 0.1);
    let imbalance = case.number(WORK_IMBALANCE).filter(|&ratio| ratio >= 1.1);
    let remote = case.number(LOCAL_SHARE).map(|local| 1.0 - local).filter(|&share| share >= 0.1);
    let quota = case.machine.and_then(|machine| machine.cpu_quota);
    let cores = case.machine.map(|machine| {
        let used = machine.cpus.iter().filter(|cpu| case.cpus.contains(&cpu.id));
        used.unique_by(|cpu| (cpu.package, cpu.core)).count()
    });
    let found = [
        limit.map(|limit| format!("the threads share the {}", limit.resource.names()[1])),
        cores
            .filter(|cores| (1..case.threads).contains(cores))
            .map(|cores| format!("the threads share {}", text::count(cores, "core"))),
        (case.nodes_in_use().filter(|&[used, all]| used < all.min(case.threads)))
            .map(|[used, all]| format!("the threads use {used} of {all} NUMA nodes")),
        remote.map(|share| {
            let share = text::percent(share);
            format!("{share} of the threads' own pages, not counting those that all read, lie on other nodes")
        }),
        quota
            .filter(|&quota| quota < case.threads as f64)
            .map(|quota| format!("a quota allows {} CPUs", text::number(quota))),
        waiting.map(|share| format!("{} of the time goes in waiting", text::percent(share))),
        imbalance.map(|ratio| format!("one thread has {}× the mean work", text::number(ratio))),
    ];
    found.into_iter().flatten().collect()
}
