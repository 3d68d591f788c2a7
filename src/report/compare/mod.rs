//! Two runs, case by case.

mod doubt;
mod output;
mod pairing;
#[cfg(test)]
mod tests;

use itertools::Itertools;
use serde_json::Value;

use self::doubt::{Doubt, NoiseModel};
use self::pairing::{changed_inputs, pair};
use super::case::Case;
use super::profile::Profile;
use super::{group, margin, text};
use crate::record::metrics::UNCONVERGED;
use crate::record::statistics::Ratio;
use crate::record::{Machine, Saved};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
enum Verdict {
    Regression,
    NewCheckFailed,
    NewSolveFailed,
    Slower,
    Faster,
    Inconclusive,
    Indistinguishable,
    TooFewSamples,
    OldCheckFailed,
    OldSolveFailed,
    OnlyInOld,
    OnlyInNew,
}

/// A case in either run, or in both.
struct Row<'a> {
    case: Case<'a>,
    /// The old case, if `case` is a new one that has a match.
    old: Option<Case<'a>>,
    /// New time over old.
    ratio: Option<Ratio>,
    verdict: Verdict,
    /// Why it is inconclusive.
    doubt: Option<Doubt>,
}

pub struct Comparison<'a> {
    rows: Vec<Row<'a>>,
    threshold: f64,
    /// How the conditions of the two runs differ.
    pub warnings: Vec<String>,
}

impl<'a> Comparison<'a> {
    pub fn new(profiles: &'a [Profile], old: &'a Saved, new: &'a Saved, threshold: f64) -> Self {
        let mut warnings =
            Vec::from_iter(machine_changes(old.machine.as_ref(), new.machine.as_ref()));
        for (side, run) in [("old", old), ("new", new)] {
            let disturbances = run.machine.iter().flat_map(|machine| &machine.warnings);
            warnings.extend(
                disturbances.map(|what| format!("in the {side} run: {}", text::printable(what))),
            );
        }
        let [old, new] = [old, new].map(|saved| Case::each(profiles, &saved.records, None, ""));
        let (pairs, only_in_old) = pair(old, new);
        let tested = pairs.iter().filter(|(old, new)| failure(old.as_ref(), new).is_none());
        let tested = tested.filter_map(|(old, new)| Some([old.as_ref()?, new])).collect_vec();
        let (tests, noise) = (tested.len(), NoiseModel::new(&tested));
        let unmatched = pairs.iter().filter(|(old, _)| old.is_none()).map(|(_, new)| new);
        warnings
            .extend(changed_inputs(&only_in_old.iter().collect_vec(), &unmatched.collect_vec()));
        let judged = pairs.into_iter().map(|(old, case)| {
            let failure = failure(old.as_ref(), &case);
            let ratio = (old.as_ref().filter(|_| failure.is_none()))
                .map(|old| margin::judged(&case, old, tests, margin::BETWEEN_STUDIES));
            let doubt = old.as_ref().zip(ratio).and_then(|(old, ratio)| match ratio {
                _ if ratio.is_above_one() => noise.doubt(old, &case),
                _ if ratio.is_below_one() => noise.doubt(&case, old),
                _ => None,
            });
            let verdict = match ratio {
                _ if doubt.is_some() => Verdict::Inconclusive,
                None => failure.unwrap_or(Verdict::OnlyInNew),
                Some(r) if r.is_above_one() && r.value > 1.0 + threshold => Verdict::Regression,
                Some(r) if r.is_above_one() => Verdict::Slower,
                Some(r) if r.is_below_one() => Verdict::Faster,
                Some(r) if r.interval.is_some() => Verdict::Indistinguishable,
                Some(_) => Verdict::TooFewSamples,
            };
            Row { case, old, ratio, verdict, doubt }
        });
        let dropped =
            |case| Row { case, old: None, ratio: None, verdict: Verdict::OnlyInOld, doubt: None };
        let rows = judged.chain(only_in_old.into_iter().map(dropped)).collect_vec();
        warnings.extend(case_changes(&rows));
        Self { rows, threshold, warnings }
    }

    pub fn has_matches(&self) -> bool {
        self.rows.iter().any(|row| row.old.is_some())
    }

    /// Whether the new run has a regression, a failed check or a failed solve.
    pub fn has_failed(&self) -> bool {
        let failures = [Verdict::Regression, Verdict::NewCheckFailed, Verdict::NewSolveFailed];
        self.rows.iter().any(|row| failures.contains(&row.verdict))
    }

    /// The cases that could hide a regression: missing ones, and inconclusive slowdowns past the threshold.
    pub fn unproven(&self) -> usize {
        let is_unproven = |row: &&Row| match row.verdict {
            Verdict::Inconclusive => row.ratio.is_some_and(|r| r.value > 1.0 + self.threshold),
            verdict => verdict == Verdict::OnlyInOld,
        };
        self.rows.iter().filter(is_unproven).count()
    }
}

impl Row<'_> {
    /// The parts of the plan in which the two sides differ, each with its old and its new value.
    fn plan_changes(&self) -> Vec<(&'static str, [&Value; 2])> {
        let change = |&name| {
            let [old, new] = [self.old.as_ref()?.metrics.get(name)?, self.case.metrics.get(name)?];
            (old != new).then_some((name, [old, new]))
        };
        self.case.profile.plan.iter().filter_map(change).collect()
    }
}

/// Why the times of two cases are not compared. Solves that both stop short of their tolerance
/// without diverging have done the same job.
fn failure(old: Option<&Case>, new: &Case) -> Option<Verdict> {
    let has_missed = |case: &Case| case.metrics.contains_key(UNCONVERGED.name);
    let has_failed = |case: &Case, other: Option<&Case>| {
        (case.profile.diverged)(case) || (has_missed(case) && !other.is_some_and(has_missed))
    };
    let failures = [
        (!new.check.passed, Verdict::NewCheckFailed),
        (has_failed(new, old), Verdict::NewSolveFailed),
        (old.is_some_and(|old| !old.check.passed), Verdict::OldCheckFailed),
        (old.is_some_and(|old| has_failed(old, Some(new))), Verdict::OldSolveFailed),
    ];
    failures.into_iter().find_map(|(holds, verdict)| holds.then_some(verdict))
}

fn machine_changes(old: Option<&Machine>, new: Option<&Machine>) -> Option<String> {
    let (Some(old), Some(new)) = (old, new) else {
        return Some("a run has no machine.json, so the machines may differ".into());
    };
    let [old, new] = [old, new].map(super::machine::conditions);
    let changed = old.iter().zip(&new).filter(|(old, new)| old != new);
    let changes = changed.map(|((name, old), (_, new))| format!("{name} was {old} and is {new}"));
    let changes = changes.collect_vec();
    (!changes.is_empty()).then(|| format!("the machines differ: {}", changes.join("; ")))
}

fn case_changes(rows: &[Row]) -> impl Iterator<Item = String> {
    let warning = |what, differs: fn(&Case, &Case) -> bool| {
        let changed =
            rows.iter().filter(|row| row.old.as_ref().is_some_and(|old| differs(old, &row.case)));
        let changed = changed.collect_vec();
        let first = group::identify(&changed.first()?.case, &[]);
        Some(format!("{} ran on {what}, such as {first}", text::count(changed.len(), "case")))
    };
    let isa = warning("another instruction set", |old, new| old.isa != new.isa);
    isa.into_iter().chain(warning("other CPUs", |old, new| old.cpus != new.cpus))
}
