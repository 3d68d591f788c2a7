//! What one run shows, in plain sentences: first what to use, and last what could not be told apart.
//! Only sound cases are ranked.

mod advice;
mod bottlenecks;
mod causes;
mod job_script;
mod ranking;
#[cfg(test)]
mod tests;

use std::collections::HashSet;

use itertools::Itertools;
use serde_json::{Value, json};

pub use self::advice::Advice;
use self::job_script::JobScript;
use super::case::{Case, policies};
use super::group::{self, Group};
use super::ranks::Scaling;
use super::roof::Resource;
use super::{margin, text};
use crate::record::{Fields, fields};

/// The kind of a finding that fails a gate.
pub const REGRESSION: &str = "regression";
const MAX_FAILURES_NAMED: usize = 5;
const MAX_EXCEPTIONS: usize = 2;

#[derive(Clone)]
pub struct Finding {
    /// What scripts know it by.
    pub kind: &'static str,
    pub topic: String,
    /// Whether it says that something is wrong with the results or the machine. Those come first.
    pub is_fault: bool,
    /// If there are several, the first is the advice.
    pub sentences: Vec<String>,
    /// Lines for a shell, which must not be broken.
    pub commands: Vec<String>,
    /// What scripts get besides its text.
    pub fields: Fields,
}

impl Finding {
    pub fn new(
        kind: &'static str,
        topic: &str,
        sentences: impl IntoIterator<Item = String>,
    ) -> Self {
        let sentences = sentences.into_iter().map(|sentence| text::printable(&sentence)).collect();
        let (topic, commands, fields) = (text::printable(topic), Vec::new(), Fields::new());
        Self { kind, topic, is_fault: false, sentences, commands, fields }
    }

    pub fn fault(self) -> Self {
        Self { is_fault: true, ..self }
    }

    /// Adds the fields of a JSON object.
    pub fn with(mut self, object: Value) -> Self {
        self.fields.extend(fields(object));
        self
    }

    /// Says which of several runs it is about.
    pub fn in_folder(self, label: &str) -> Self {
        let topic = format!("{}, {}", text::printable(label), self.topic);
        Self { topic, ..self }.with(json!({ "folder": label }))
    }

    /// As an item of a list in a terminal.
    pub fn text(&self) -> String {
        let commands = self.commands.iter().map(|line| format!("    {line}\n"));
        text::wrapped(&format!("- {}: {}", self.topic, self.sentences.join(" ")))
            + &commands.collect::<String>()
    }

    /// As a line of JSON.
    pub fn json(&self) -> String {
        let mut line = fields(json!({ "kind": self.kind, "text": self.sentences.join(" ") }));
        line.extend(self.fields.clone());
        line.extend((!self.commands.is_empty()).then(|| ("commands".into(), json!(self.commands))));
        format!("{}\n", Value::Object(line))
    }
}

/// Measured and simulated cases never meet in one finding.
pub fn all(cases: &[&Case]) -> Vec<Finding> {
    group::sharing(cases, &["simulated"]).iter().flat_map(|cases| on_one_machine(cases)).collect()
}

/// The main advice for each benchmark of each run.
pub fn advice<'a>(cases: &[&'a Case]) -> Vec<Advice<'a>> {
    by_benchmark(cases).iter().filter_map(|cases| Advice::all(cases).into_iter().next()).collect()
}

fn by_benchmark<'a>(cases: &[&'a Case]) -> Vec<Group<'a>> {
    let rivals_in = |problem: &Group<'a>| {
        let rivals = group::only(problem, |case| case.competes() && !case.profile.is_probe);
        // Other load disturbs the widest teams first, and a narrow one must not win for that.
        let is_wider = |case: &&Case| rivals.iter().all(|rival| rival.threads < case.threads);
        let is_spoilt = |case: &&&Case| case.disturbance().is_some() || case.is_misplaced();
        if problem.iter().filter(is_spoilt).any(is_wider) {
            return Vec::new();
        }
        // Where no policy took hold, one case speaks for the thread count.
        let mut counts = HashSet::new();
        let is_kept = |case: &&'a Case| {
            case.has_its_placement() || counts.insert(case.key(|name| name != "affinity"))
        };
        rivals.iter().copied().filter(is_kept).collect()
    };
    let rivals = group::problems(cases).iter().flat_map(rivals_in).collect_vec();
    group::sharing(&rivals, &["run", "simulated", "benchmark"])
}

fn on_one_machine(all: &[&Case]) -> Vec<Finding> {
    let mut findings = vec![Finding::new("failed-check", "checks", failures(all)).fault()];
    let passed = group::sharing(&group::only(all, |case| case.check.passed), &["benchmark"]);
    let own = passed.iter().flat_map(|cases| (cases[0].profile.findings)(cases));
    let (faults, descriptive): (Vec<_>, Vec<_>) = own.partition(|finding| finding.is_fault);
    findings.extend(faults);

    let (mut advised, mut undecided, mut tied_policies) = (Vec::new(), Vec::new(), Vec::new());
    for cases in by_benchmark(all) {
        let (name, advice) = (&cases[0].benchmark, Advice::all(&cases));
        let (main, others) = advice.split_first().expect("a benchmark has a case");
        let decided = [ranking::placement(&cases), ranking::memory(&cases)];
        let exceptions =
            others.iter().filter_map(|other| other.exception_to(main)).take(MAX_EXCEPTIONS);
        let [of_placement, of_memory] = decided.clone().map(Option::flatten);
        let effects =
            of_placement.into_iter().chain(ranking::losing_policies(&cases)).chain(of_memory);
        let sentences = main.sentences(all).into_iter().chain(exceptions);
        let (sentences, best) = (sentences.chain(effects), main.best);
        findings.push(Finding::new("advice", name, sentences).with(json!({
            "benchmark": name,
            "variant": best.variant,
            "params": best.params,
            "threads": best.threads,
            "affinity": best.has_its_placement().then_some(&best.affinity),
            "same_as": best.same_as,
            "memory": best.memory,
        })));
        let across_ranks = |series: &Scaling| Finding::new("ranks", name, series.finding());
        findings.extend(Scaling::all(&cases).iter().map(across_ranks));

        undecided.extend(main.ties().map(|ties| format!("{} in {name}", text::list(ties))));
        let effects = ["placements", "memory policies"].into_iter().zip(decided);
        tied_policies.extend(
            effects.filter(|(_, found)| *found == Some(None)).map(|(what, _)| (what, name.clone())),
        );
        advised.extend(Some(best).filter(|_| main.has_rivals()));
    }
    for alike in group::by(&advised, |case| JobScript::of(case)) {
        let Some(script) = JobScript::of(alike[0]) else { continue };
        let sentence = script.sentence(&text::list(alike.iter().map(|case| &case.benchmark)));
        let finding = Finding::new("job-script", "job script", [sentence]);
        findings.push(Finding { commands: script.lines(), ..finding });
    }
    findings.push(Finding::new("machine", "machine", roof(all)));
    findings.extend(descriptive);
    let simulated = all[0].simulated_on();
    if simulated.is_some() && !advised.is_empty() {
        let margin = text::percent(margin::WITHIN_STUDY);
        let sentence = format!(
            "Simulated times have no interval, so one beats another only by over {margin}."
        );
        findings.push(Finding::new("margin", "margin", [sentence]));
    }

    let tied_policies = tied_policies.into_iter().into_group_map().into_iter().sorted().rev();
    undecided
        .extend(tied_policies.map(|(what, names)| format!("the {what} of {}", text::list(names))));
    undecided.extend(one_placement(all).into_iter().chain(disturbed(all)));
    let closing = (!undecided.is_empty()).then(|| format!("{}.", undecided.join("; ")));
    findings.push(Finding::new("undecided", "not told apart", closing));

    findings.retain(|finding| !finding.sentences.is_empty());
    for (finding, machine) in findings.iter_mut().zip(simulated.into_iter().cycle()) {
        finding.topic += &text::printable(&format!(", simulated on {machine}"));
        finding.fields.insert("simulated".into(), machine.into());
    }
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
