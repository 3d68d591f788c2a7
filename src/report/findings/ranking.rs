//! Whether one case beats another, and where placement and memory policy matter most.

use itertools::Itertools;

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
            "{what} matters most for {}, where {} is {} as fast as {}.",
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
        ))
    });
    (!comparisons.is_empty()).then_some(sentence)
}
