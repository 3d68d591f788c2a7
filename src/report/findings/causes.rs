//! Why one placement, or memory policy, is slower than another.

use itertools::Itertools;

use crate::record::MachineCpu;
use crate::record::metrics::{MEMORY_TRAFFIC, MEMORY_WAITS, TIME_SPLIT};
use crate::report::case::Case;
use crate::report::text;

/// A cause is named if it makes this share of the gap.
const SHARE_OF_GAP: f64 = 0.25;

/// A kind of part, and which of them a CPU lies in.
type Part = (&'static str, fn(&MachineCpu) -> usize);
const CORE: Part = ("core", |cpu| cpu.core);
const L3: Part = ("L3 cache", |cpu| cpu.l3);
const NODE: Part = ("NUMA node", |cpu| cpu.numa);

/// The predicate of a sentence on `slow`, if the records show a cause.
pub fn of_gap(fast: &Case, slow: &Case) -> Option<String> {
    let causes = match slow.simulated {
        Some(_) => in_virtual_time(fast, slow)?,
        // A measurement shows only what the slower one lacks.
        None => {
            let fewer = [CORE, L3, NODE]
                .into_iter()
                .filter_map(|part| fewer(part, fast, slow))
                .collect_vec();
            Vec::from_iter((!fewer.is_empty()).then(|| format!("has {}", text::list(fewer))))
        }
    };
    (!causes.is_empty()).then(|| causes.join(", and "))
}

/// The kinds of lost time that grew most.
fn in_virtual_time(fast: &Case, slow: &Case) -> Option<Vec<String>> {
    let losses = |case: &Case| {
        let (split, waits) = (case.metric(TIME_SPLIT)?, case.metric(MEMORY_WAITS));
        let waits = waits.map_or([0.0; 4], |waits| {
            [waits.cores, waits.l3_links, waits.package_links, waits.nodes]
        });
        Some([
            waits[3],
            waits[1],
            waits[2],
            split.shared_cores + waits[0],
            split.signals,
            split.imbalance + split.serial,
            split.work,
        ])
    };
    let with = |part| fewer(part, fast, slow).map(|fewer| format!(", having {fewer}"));
    let traffic = |case: &Case| {
        case.metric(MEMORY_TRAFFIC).map(|bytes| {
            [bytes.local.saturating_add(bytes.remote), bytes.between_packages]
                .map(|bytes| bytes as f64)
        })
    };
    let more = |at: usize, how: &str| {
        let (less, more) = (traffic(fast)?[at], traffic(slow)?[at]);
        (more > 1.1 * less)
            .then(|| format!(", moving {} {how} and not {}", text::bytes(more), text::bytes(less)))
    };
    let shared = |case: &Case| case.metric(TIME_SPLIT).map(|split| split.shared_cores);
    let phrases = [
        format!(
            "waits for its nodes' memory{}",
            with(NODE).or(more(0, "in all")).unwrap_or_default()
        ),
        format!(
            "waits for the links of its L3 caches{}",
            with(L3).or(more(0, "in all")).unwrap_or_default()
        ),
        format!("waits for the link between packages{}", more(1, "over it").unwrap_or_default()),
        match with(CORE) {
            None if shared(slow) <= shared(fast) => "waits longer for its cores' misses".into(),
            fewer => format!("shares cores{}", fewer.unwrap_or_default()),
        },
        "waits longer for signals".to_owned(),
        "has threads that wait longer for each other".to_owned(),
        "does more work in all".to_owned(),
    ];
    let gap = slow.seconds.median - fast.seconds.median;
    let growths =
        losses(slow)?.into_iter().zip(losses(fast)?).map(|(slow, fast)| slow - fast).zip(phrases);
    let large = growths
        .filter(|(growth, _)| *growth >= SHARE_OF_GAP * gap)
        .sorted_by(|a, b| b.0.total_cmp(&a.0));
    Some(large.take(2).map(|(_, phrase)| phrase).collect())
}

/// `2 cores and not 4`, if `slow` uses fewer of them.
fn fewer((name, part): Part, fast: &Case, slow: &Case) -> Option<String> {
    let count = |case: &Case| {
        let cpus = case.machine?.cpus.iter().filter(|cpu| case.cpus.contains(&cpu.id));
        Some(cpus.unique_by(|cpu| part(cpu)).count()).filter(|&count| count > 0)
    };
    let (more, less) = (count(fast)?, count(slow)?);
    (less < more).then(|| format!("{} in place of {more}", text::count(less, name)))
}
