//! Two runs, case by case.

mod doubt;
mod output;
#[cfg(test)]
mod tests;

use itertools::Itertools;

use self::doubt::{Doubt, Sceptic};
use super::case::{Case, policies};
use super::{group, text};
use crate::record::statistics::{Ratio, ratio_among};
use crate::record::{Machine, Saved};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
enum Verdict {
    Regression,
    NewCheckFailed,
    Slower,
    Faster,
    Inconclusive,
    Indistinguishable,
    TooFewSamples,
    OldCheckFailed,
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
    /// A regression is a significant slowdown whose estimate passes `threshold` (0.05 for 5%).
    pub fn new(old: &'a Saved, new: &'a Saved, threshold: f64) -> Self {
        let mut warnings =
            Vec::from_iter(machine_changes(old.machine.as_ref(), new.machine.as_ref()));
        for (side, run) in [("old", old), ("new", new)] {
            let disturbances = run.machine.iter().flat_map(|machine| &machine.warnings);
            warnings.extend(
                disturbances.map(|what| format!("in the {side} run: {}", text::printable(what))),
            );
        }
        let [old, new] = [old, new].map(|saved| Case::all(&saved.records, None, ""));
        let (pairs, only_in_old) = pair(old, new);
        let is_testable = |old: &Option<Case>, new: &Case| {
            new.check.passed && old.as_ref().is_some_and(|old| old.check.passed)
        };
        let tested = pairs.iter().filter(|(old, new)| is_testable(old, new));
        let tested = tested.filter_map(|(old, new)| Some([old.as_ref()?, new])).collect_vec();
        let (tests, sceptic) = (tested.len(), Sceptic::new(&tested));
        let judged = pairs.into_iter().map(|(old, case)| {
            let ratio = (old.as_ref().filter(|_| is_testable(&old, &case)))
                .map(|old| ratio_among(tests, &case.seconds.samples, &old.seconds.samples));
            let doubt = old.as_ref().zip(ratio).and_then(|(old, ratio)| match ratio {
                _ if ratio.is_above_one() => sceptic.doubt(old, &case),
                _ if ratio.is_below_one() => sceptic.doubt(&case, old),
                _ => None,
            });
            let verdict = match ratio {
                _ if doubt.is_some() => Verdict::Inconclusive,
                None if !case.check.passed => Verdict::NewCheckFailed,
                None if old.is_some() => Verdict::OldCheckFailed,
                None => Verdict::OnlyInNew,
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

    /// Whether the new run has a regression or a failed check.
    pub fn has_failed(&self) -> bool {
        self.rows
            .iter()
            .any(|row| matches!(row.verdict, Verdict::Regression | Verdict::NewCheckFailed))
    }
}

type Pair<'a> = (Option<Case<'a>>, Case<'a>);

/// Each new case with its old one, and the old cases left over. Exact matches are made first, so
/// that a case that ran on another instruction set never takes the partner of one that did not.
fn pair<'a>(old: Vec<Case<'a>>, new: Vec<Case<'a>>) -> (Vec<Pair<'a>>, Vec<Case<'a>>) {
    // First touch is what `local` comes to where the system has no policies.
    let key = |case: &Case<'a>| {
        let memory = case.memory.replace("first-touch", "local");
        (case.key(|name| !matches!(name, "affinity" | "isa" | "memory")), memory)
    };
    let places = (0..old.len()).into_group_map_by(|&place| key(&old[place]));
    let mut old = old.into_iter().map(Some).collect_vec();
    let mut pairs = new.into_iter().map(|new| (None, new)).collect_vec();
    for (same_isa, same_name) in [(true, true), (true, false), (false, true), (false, false)] {
        for (partner, new) in pairs.iter_mut().filter(|(partner, _)| partner.is_none()) {
            let fits = |old: &mut Case| {
                policies(old).any(|policy| policies(new).contains(policy))
                    && (!same_isa || old.isa == new.isa)
                    && (!same_name || old.affinity == new.affinity)
            };
            *partner =
                places.get(&key(new)).into_iter().flatten().find_map(|&at| old[at].take_if(fits));
        }
    }
    (pairs, old.into_iter().flatten().collect())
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
