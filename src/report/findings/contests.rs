//! Which variant and which placement win, if any does.

use itertools::Itertools;

use super::size;
use crate::record::statistics::ratio_among;
use crate::report::case::{Case, policies};
use crate::report::group::{self, Group, Names, describe};
use crate::report::text;

/// Whether `fast` wins, allowing for the number of `pairs` from which this one was picked.
pub fn beats(fast: &Case, slow: &Case, pairs: usize) -> bool {
    fast.lead_over(slow).is_above_one()
        && ratio_among(pairs, &slow.seconds.samples, &fast.seconds.samples).is_above_one()
}

fn pairs(rivals: &[&Case]) -> usize {
    rivals.len() * (rivals.len() - 1) / 2
}

fn fastest_first<'a>(mut rivals: Group<'a>) -> Group<'a> {
    rivals.sort_by(|a, b| a.seconds.median.total_cmp(&b.seconds.median));
    rivals
}

/// The outcome among two or more rivals, sorted fastest first.
fn verdict(ranked: &[&Case], pairs: usize, name: impl Fn(&Case) -> String) -> String {
    let (best, others) = (ranked[0], &ranked[1..]);
    let (beaten, level): (Group, Group) = others.iter().partition(|case| beats(best, case, pairs));
    let lead =
        |case: &&Case| format!("{} as fast as {}", text::times(best.lead_over(case)), name(case));
    if level.is_empty() {
        let leads = [0, beaten.len() - 1].into_iter().dedup().map(|rank| lead(&beaten[rank]));
        return format!("{} is fastest, {}.", name(best), text::list(leads));
    }
    let tied = text::list([best].iter().chain(&level).map(|case| name(case)));
    let is_unmeasured = level.iter().any(|case| best.lead_over(case).interval.is_none());
    let why = if is_unmeasured { "have too few samples to rank" } else { "cannot be told apart" };
    let last = beaten.last().map(|case| format!("; {} is {}", name(best), lead(case)));
    format!("{tied} {why}{}.", last.unwrap_or_default())
}

/// The contest on the most threads, then with the most variants, then on the largest problem.
pub fn best_variant(cases: &[&Case]) -> Option<String> {
    let methods = [&["variant", "isa", "affinity"], cases[0].profile.methods].concat();
    let contests = group::by(cases, |case| (case.key(|name| !methods.contains(&name)), &case.cpus));
    let variants = |rivals: &Group| rivals.iter().unique_by(|case| &case.variant).count();
    let contests = contests.into_iter().map(|rivals| {
        rivals.into_iter().unique_by(|case| case.key(|name| name != "affinity")).collect_vec()
    });
    let rivals = contests.filter(|rivals| rivals.len() > 1).max_by_key(|rivals| {
        (rivals[0].ranks * rivals[0].threads, variants(rivals), size(rivals[0]))
    })?;
    let (ranked, setting) = (fastest_first(rivals), ["size", "input", "threads"]);
    let names = Names::of(&ranked).without(&["variant", "affinity"]).differing;
    let name = |case: &Case| match describe(case, &names) {
        detail if detail.is_empty() => describe(case, &["variant"]),
        detail => format!("{} [{detail}]", describe(case, &["variant"])),
    };
    Some(format!(
        "At {}: {}",
        describe(ranked[0], &setting),
        verdict(&ranked, pairs(&ranked), name)
    ))
}

/// The contest of memory policies on the most threads and the largest problem.
pub fn best_memory(cases: &[&Case]) -> Option<String> {
    let contests = group::varying(cases, &["memory"]).into_iter().filter(|set| set.len() > 1);
    let ranked = fastest_first(contests.max_by_key(|set| (set[0].threads, size(set[0])))?);
    let setting = describe(ranked[0], &["variant", "size", "input", "threads"]);
    let name = |case: &Case| text::printable(&case.memory);
    Some(format!("Memory for {setting}: {}", verdict(&ranked, pairs(&ranked), name)))
}

/// The contest in which placement matters most.
pub fn best_placement(cases: &[&Case]) -> Option<String> {
    let contests = group::placements(cases).into_iter().map(fastest_first).collect_vec();
    let pairs = contests.iter().map(|rivals| pairs(rivals)).sum();
    let ranked = contests.iter().max_by_key(|ranked| {
        let (best, worst) = (ranked[0], ranked[ranked.len() - 1]);
        let gap = beats(best, worst, pairs).then(|| (1e3 * best.lead_over(worst).value) as u64);
        (gap, best.threads)
    })?;
    let name = |case: &Case| match case.affinity.as_str() {
        "none" => "none (unpinned)".into(),
        _ => text::printable(&policies(case).join(" = ")),
    };
    let setting = describe(ranked[0], &["variant", "size", "input", "threads"]);
    Some(format!("Placing {setting}: {}", verdict(ranked, pairs, name)))
}
