//! What one run shows, in plain sentences: first what to use, and last what could not be told apart.
//! Only sound cases are ranked.

mod advice;
mod bottlenecks;
mod job_script;
mod ranking;
#[cfg(test)]
mod tests;

use itertools::Itertools;

use self::advice::Advice;
use self::job_script::JobScript;
use super::case::{Case, policies};
use super::group::{self, Group};
use super::ranks::Scaling;
use super::roof::Resource;
use super::{margin, text};

const MAX_FAILURES_NAMED: usize = 5;
const MAX_EXCEPTIONS: usize = 2;

pub struct Finding {
    pub topic: String,
    /// If there are several, the first is the advice.
    pub sentences: Vec<String>,
    /// Lines for a shell, which must not be broken.
    pub commands: Vec<String>,
}

/// Measured and simulated cases never meet in one finding.
pub fn all(cases: &[&Case]) -> Vec<Finding> {
    group::sharing(cases, &["simulated"]).iter().flat_map(|cases| on_one_machine(cases)).collect()
}

/// For each benchmark, the thread sweep that its advice speaks of.
pub fn sweeps<'a>(cases: &[&'a Case]) -> Vec<Group<'a>> {
    let benchmarks = by_benchmark(cases);
    benchmarks.iter().filter_map(|cases| Advice::all(cases).first()?.sweep()).collect()
}

fn by_benchmark<'a>(cases: &[&'a Case]) -> Vec<Group<'a>> {
    let rivals_in = |problem: &Group<'a>| {
        let rivals = group::only(problem, |case| case.competes() && !case.profile.is_probe);
        // Other load disturbs the widest teams first, and a narrow one must not win for that.
        let is_wider = |case: &&Case| rivals.iter().all(|rival| rival.threads < case.threads);
        let lacks_widest = problem.iter().filter(|case| case.disturbance().is_some()).any(is_wider);
        if lacks_widest { Vec::new() } else { rivals }
    };
    let rivals = group::problems(cases).iter().flat_map(rivals_in).collect_vec();
    group::sharing(&rivals, &["run", "simulated", "benchmark"])
}

fn on_one_machine(cases: &[&Case]) -> Vec<Finding> {
    let (mut findings, mut undecided) = (Vec::new(), Vec::new());
    let kind = cases[0].simulated_on().map(|machine| format!(", simulated on {machine}"));
    let mut add = |topic: &str, sentences: Vec<String>, commands: Vec<String>| {
        let topic = text::printable(&format!("{topic}{}", kind.as_deref().unwrap_or_default()));
        findings.extend((!sentences.is_empty()).then_some(Finding { topic, sentences, commands }));
    };
    add("checks", Vec::from_iter(failures(cases)), Vec::new());
    let (mut advised, mut tied_policies) = (Vec::new(), Vec::new());
    let all = cases;
    for cases in by_benchmark(all) {
        let (name, advice) = (&cases[0].benchmark, Advice::all(&cases));
        let (main, others) = advice.split_first().expect("a benchmark has a case");
        let decided = [ranking::placement(&cases), ranking::memory(&cases)];
        let exceptions =
            others.iter().filter_map(|other| other.exception_to(main)).take(MAX_EXCEPTIONS);
        let sentences = main.sentences(all).into_iter().chain(exceptions);
        add(
            name,
            sentences.chain(decided.iter().flatten().flatten().cloned()).collect(),
            Vec::new(),
        );
        Scaling::all(&cases)
            .iter()
            .for_each(|series| add(name, Vec::from_iter(series.finding()), Vec::new()));

        undecided.extend(main.ties().map(|ties| format!("{} in {name}", text::list(ties))));
        let effects = ["placements", "memory policies"].into_iter().zip(decided);
        tied_policies.extend(
            effects.filter(|(_, found)| *found == Some(None)).map(|(what, _)| (what, name.clone())),
        );
        advised.extend(Some(main.best).filter(|_| main.has_rivals()));
    }
    for alike in group::by(&advised, |case| JobScript::of(case)) {
        let Some(script) = JobScript::of(alike[0]) else { continue };
        let sentence = script.sentence(&text::list(alike.iter().map(|case| &case.benchmark)));
        add("job script", vec![text::printable(&sentence)], script.lines());
    }
    add("machine", Vec::from_iter(roof(cases)), Vec::new());
    if kind.is_some() && !advised.is_empty() {
        let margin = text::percent(margin::WITHIN_STUDY);
        let sentence = format!(
            "Simulated times have no interval, so one beats another only by over {margin}."
        );
        add("margin", vec![sentence], Vec::new());
    }

    let tied_policies = tied_policies.into_iter().into_group_map().into_iter().sorted().rev();
    undecided
        .extend(tied_policies.map(|(what, names)| format!("the {what} of {}", text::list(names))));
    undecided.extend(one_placement(cases).into_iter().chain(disturbed(cases)));
    let closing =
        (!undecided.is_empty()).then(|| text::printable(&format!("{}.", undecided.join("; "))));
    add("not told apart", Vec::from_iter(closing), Vec::new());
    findings
}

fn failures(cases: &[&Case]) -> Option<String> {
    let failed = group::only(cases, |case| !case.check.passed);
    let named = failed.iter().take(MAX_FAILURES_NAMED).map(|case| group::identify(case, cases));
    let more = if failed.len() > MAX_FAILURES_NAMED { "; and others" } else { "" };
    let (count, named) = (text::count(failed.len(), "case"), named.format("; "));
    (!failed.is_empty())
        .then(|| format!("{count} FAILED the check and won nothing: {named}{more}."))
}

fn roof(cases: &[&Case]) -> Option<String> {
    let is_probed = |case: &&&Case| {
        case.is_sound()
            && case.roof.rate(Resource::Double).and(case.roof.rate(Resource::Memory)).is_some()
    };
    let case =
        cases.iter().filter(is_probed).max_by_key(|case| (case.threads, !case.cpus.is_empty()))?;
    let levels = Resource::LEVELS.into_iter().filter_map(|level| {
        let name = if level == Resource::Memory { "memory" } else { level.names()[0] };
        Some((text::number(case.roof.rate(level)?), name))
    });
    let levels = (0..).zip(levels).map(|(at, (rate, name))| {
        format!("{rate}{} from {name}", if at == 0 { " GB/s" } else { "" })
    });
    let latency = case
        .roof
        .nanoseconds
        .map(|time| format!(" A load from memory takes {}.", text::time(1e-9 * time)));
    Some(format!(
        "On {}, the FMA peak is {} GFLOP/s in f64, and reads reach {}.{}",
        text::count(case.threads, "thread"),
        text::number(case.roof.rate(Resource::Double)?),
        text::list(levels),
        latency.unwrap_or_default(),
    ))
}

fn one_placement(cases: &[&Case]) -> Option<String> {
    let pinned = group::only(cases, |case| !case.cpus.is_empty());
    let merged = group::only(&pinned, |case| !case.same_as.is_empty());
    let names = text::list(merged.iter().flat_map(|case| policies(case)).unique());
    (!merged.is_empty() && group::placements(&pinned).is_empty())
        .then(|| format!("{names}, which give the same CPUs here"))
}

fn disturbed(cases: &[&Case]) -> Option<String> {
    let count = cases.iter().filter(|case| case.disturbance().is_some()).count();
    (count > 0).then(|| format!("{} that got too few clean samples", text::count(count, "case")))
}
