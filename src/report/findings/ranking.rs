//! Whether one case beats another, and where placement and memory policy matter most.

use std::collections::HashSet;

use itertools::Itertools;

use super::causes;
use crate::record::metrics::BEATEN;
use crate::report::case::{Case, policies};
use crate::report::group::{self, Group, describe};
use crate::report::{margin, text};

/// A smaller lead is not worth a change, however sure it is.
pub const MIN_LEAD: f64 = 1.03;
/// A lead of at least this matters. Below it, more threads gain nothing.
const SLIGHT_GAIN: f64 = 1.1;

/// Whether `fast` wins, allowing for the number of `pairs` from which this one was picked.
pub fn beats(fast: &Case, slow: &Case, pairs: usize) -> bool {
    if [fast, slow].map(|case| case.metric(BEATEN)) == [Some(false), Some(true)] {
        return slow.cost() >= MIN_LEAD * fast.cost();
    }
    let lead = margin::judged(slow, fast, pairs, margin::WITHIN_STUDY);
    lead.value >= MIN_LEAD
        && lead.is_above_one()
        && (fast.simulated.is_some() || fast.lead_over(slow).is_above_one())
}

/// Of a `rival` that did not beat `case`: whether it had the samples to. It had not if it leads
/// by much, and yet not surely.
pub fn is_conclusive(rival: &Case, case: &Case) -> bool {
    let had_its_chance =
        lead_upper_bound(rival, case).is_some() || rival.metric(BEATEN) == Some(true);
    had_its_chance && rival.lead_over(case).value < SLIGHT_GAIN
}

/// Whether `rival` is surely no more than slightly faster than `case`.
pub fn gains_nothing(rival: &Case, case: &Case) -> bool {
    lead_upper_bound(rival, case).is_some_and(|lead| lead < SLIGHT_GAIN)
}

/// The end of the interval of a lead, or a simulated lead itself. `None` with too few samples.
fn lead_upper_bound(fast: &Case, slow: &Case) -> Option<f64> {
    let lead = match fast.simulated {
        Some(_) => margin::judged(slow, fast, 1, 0.0),
        None => fast.lead_over(slow),
    };
    lead.interval.map(|[_, high]| high)
}

/// A sentence on the largest effect of a setting. `None` if the setting was not varied, and
/// `Some(None)` if no value beat another.
pub type Effect = Option<Option<String>>;

pub fn placement(cases: &[&Case]) -> Effect {
    let name = |case: &Case| match case.affinity.as_str() {
        "none" => "no pinning".into(),
        _ => policies(case).join(" or "),
    };
    widest_gap("Placement", cases, &group::placements(cases), name)
}

/// For each other policy that is beaten at some thread count: where it loses most, and why.
pub fn losing_policies(cases: &[&Case]) -> Vec<String> {
    let pinned = group::only(cases, |case| !case.cpus.is_empty());
    let gaps = group::placements(&pinned).into_iter().flat_map(|rivals| {
        let best = rivals.iter().copied().min_by(|a, b| a.cost().total_cmp(&b.cost()));
        best.into_iter()
            .cartesian_product(rivals)
            .filter(|(best, other)| beats(best, other, cases.len() - 1))
    });
    let gap = |(best, other): &(&Case, &Case)| other.cost() / best.cost();
    let mut told = HashSet::new();
    let widest_first = gaps.sorted_by(|a, b| gap(b).total_cmp(&gap(a)));
    let new = widest_first
        .filter(|(_, other)| policies(other).filter(|&name| told.insert(name)).count() > 0);
    let sentence = |(best, other): (&Case, &Case)| {
        Some(format!(
            "On {} threads, {} is {} as fast as {}, which {}.",
            best.threads,
            policies(best).join(" or "),
            text::times(best.lead_over(other)),
            policies(other).join(" or "),
            causes::of_gap(best, other)?
        ))
    };
    // The widest of all has its own sentence.
    new.skip(1).filter_map(sentence).collect()
}

pub fn memory(cases: &[&Case]) -> Effect {
    let comparisons = group::varying(cases, &["memory"]).into_iter().filter(|set| set.len() > 1);
    widest_gap("The memory policy", cases, &comparisons.collect_vec(), |case| case.memory.clone())
}

fn widest_gap(
    what: &str,
    all: &[&Case],
    comparisons: &[Group],
    name: impl Fn(&Case) -> String,
) -> Effect {
    let pairs: usize = comparisons.iter().map(|rivals| rivals.len() * (rivals.len() - 1) / 2).sum();
    // No less strict than the advice, which this must not contradict.
    let pairs = pairs.max(all.len() - 1);
    let ends = comparisons.iter().filter_map(|rivals| {
        rivals.iter().minmax_by(|a, b| a.cost().total_cmp(&b.cost())).into_option()
    });
    let decided = ends.filter(|(best, worst)| beats(best, worst, pairs));
    let widest = decided.max_by_key(|(best, worst)| (1e3 * best.lead_over(worst).value) as u64);
    let sentence = widest.map(|(best, worst)| {
        text::printable(&format!(
            "{what} matters most for {}, where {} is {} as fast as {}{}.",
            describe(
                best,
                &[
                    if best.profile.is_program { "command" } else { "variant" },
                    "size",
                    "input",
                    "threads"
                ]
            ),
            name(best),
            text::times(best.lead_over(worst)),
            name(worst),
            causes::of_gap(best, worst).map(|cause| format!(", which {cause}")).unwrap_or_default(),
        ))
    });
    (!comparisons.is_empty()).then_some(sentence)
}
