//! What one run shows, in plain sentences. Only cases that passed their check are ranked.

mod contests;
mod scaling;
#[cfg(test)]
mod tests;

use itertools::Itertools;

use self::contests::{best_memory, best_placement, best_variant};
use self::scaling::scaling;
use super::case::{Case, policies};
use super::group::{self, describe};
use super::ranks::Scaling;
use super::{limit, text};

const MOST_FAILURES_NAMED: usize = 5;

pub struct Finding {
    pub topic: String,
    pub sentence: String,
}

/// Measured and simulated cases never meet in one finding.
pub fn all(cases: &[&Case]) -> Vec<Finding> {
    group::sharing(cases, &["simulated"]).iter().flat_map(|cases| of_one_kind(cases)).collect()
}

fn of_one_kind(cases: &[&Case]) -> Vec<Finding> {
    let mut findings = Vec::new();
    let kind = cases[0].simulated_on().map(|machine| format!(", simulated on {machine}"));
    let mut add = |topic: &str, sentences: Vec<Option<String>>| {
        let topic = text::printable(&format!("{topic}{}", kind.as_deref().unwrap_or_default()));
        let finding = |sentence| Finding { topic: topic.clone(), sentence };
        findings.extend(sentences.into_iter().flatten().map(finding));
    };
    add("checks", vec![failures(cases)]);
    add("machine", vec![roof(cases), one_placement(cases)]);
    let rivals = group::only(cases, |case| case.competes() && !case.profile.is_probe);
    for cases in group::sharing(&rivals, &["benchmark"]) {
        let sentences = [best_variant, best_placement, best_memory, scaling, best_share]
            .map(|find| find(&cases));
        add(&cases[0].benchmark, sentences.into());
        add(&cases[0].benchmark, Scaling::all(&cases).iter().map(Scaling::finding).collect());
    }
    findings
}

fn failures(cases: &[&Case]) -> Option<String> {
    let failed = group::only(cases, |case| !case.check.passed);
    let named = failed.iter().take(MOST_FAILURES_NAMED).map(|case| group::identify(case, cases));
    let more = if failed.len() > MOST_FAILURES_NAMED { "; and others" } else { "" };
    let (count, named) = (text::count(failed.len(), "case"), named.format("; "));
    (!failed.is_empty())
        .then(|| format!("{count} FAILED the check and won nothing: {named}{more}."))
}

fn roof(cases: &[&Case]) -> Option<String> {
    let probed = cases.iter().filter(|case| case.is_sound());
    let probed = probed.filter_map(|c| Some((c.threads, c.roof.double?, c.roof.bandwidth?)));
    let (threads, peak, bandwidth) = probed.max_by_key(|&(threads, ..)| threads)?;
    Some(format!(
        "On {}, the FMA peak is {} GFLOP/s in f64 and memory is read at {} GB/s.",
        text::count(threads, "thread"),
        text::number(peak),
        text::number(bandwidth)
    ))
}

fn one_placement(cases: &[&Case]) -> Option<String> {
    let pinned = group::only(cases, |case| !case.cpus.is_empty());
    let merged = group::only(&pinned, |case| !case.same_as.is_empty());
    let names =
        text::list(merged.iter().flat_map(|case| policies(case)).unique().map(text::printable));
    (!merged.is_empty() && group::placements(&pinned).is_empty()).then(|| {
        format!(
            "The policies {names} gave the same CPUs, so they were measured once and cannot differ."
        )
    })
}

fn size(case: &Case) -> u64 {
    case.size().unwrap_or(0.0) as u64
}

/// The case nearest its limit, of those on the most threads and the largest problem.
fn best_share(cases: &[&Case]) -> Option<String> {
    let limited = cases.iter().filter_map(|case| Some((case, case.limit()?)));
    let (case, limit) = limited
        .max_by_key(|(case, limit)| (case.threads, size(case), (1e6 * limit.share) as u64))?;
    let reason = limit::excess(case).map(|reason| format!(" {reason}")).unwrap_or_default();
    let (setting, variant) = (describe(case, &["size", "threads"]), describe(case, &["variant"]));
    Some(format!("At {setting}, {variant} reaches {}.{reason}", limit.phrase()))
}
