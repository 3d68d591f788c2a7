//! A program's columns, what went wrong with its threads, and each command against the first.

use itertools::Itertools;
use serde_json::json;

use crate::record::Metric;
use crate::record::metrics::{PLACEMENT, PLACEMENT_FAULT, UNSEEN};
use crate::record::statistics::paired_ratio;
use crate::report::case::Case;
use crate::report::findings::{Finding, REGRESSION};
use crate::report::group::{self, Names, describe};
use crate::report::profile::{MetricColumn, Profile};
use crate::report::text;

/// The slowdown past which a sure one is a regression, as in `compare`.
const THRESHOLD: f64 = 0.05;

/// The most that one of its processes had resident, in any run.
pub const PEAK_BYTES: Metric<u64> = Metric::new("peak_memory_bytes");
/// User and system time of all its processes, in the median run.
pub const CPU_SECONDS: Metric<f64> = Metric::new("cpu_seconds");

pub const PROFILE: Profile = Profile {
    is_program: true,
    methods: &["command", "env"],
    columns: &[
        MetricColumn("runs", |case| Some(case.seconds.samples.len().to_string())),
        MetricColumn("placement", |case| case.metric(PLACEMENT)),
        MetricColumn("CPU time", |case| case.number(CPU_SECONDS).map(text::time)),
        MetricColumn("peak memory", |case| case.number(PEAK_BYTES).map(text::bytes)),
    ],
    findings: |cases| [placement_faults(cases), comparisons(cases)].concat(),
    ..Profile::DEFAULT
};

/// One for each kind of fault in each command, told of its widest case.
fn placement_faults(cases: &[&Case]) -> Vec<Finding> {
    let fault = |case: &Case| {
        let is_unseen = case.metric(PLACEMENT).is_some_and(|verdict| verdict == UNSEEN);
        let unseen = "It was over too soon, or too idle, for its threads to be seen. Give it work for a \
                      tenth of a second or more.";
        case.metric(PLACEMENT_FAULT).or((is_unseen && case.threads > 1).then(|| unseen.to_owned()))
    };
    let cure = |case: &Case| {
        fault(case).map(|fault| fault.split_once(". ").map(|(_, cure)| cure.to_owned()))
    };
    let faulty = group::only(cases, |case| fault(case).is_some());
    let finding = |alike: group::Group| {
        let case = *alike.iter().rev().max_by_key(|case| case.threads)?;
        let others = match alike.len() - 1 {
            0 => "This case supports".to_owned(),
            more => format!("This case and {} like it support", text::count(more, "other")),
        };
        let sentences = [
            format!("With {}:", describe(case, &["command", "env", "threads", "affinity"])),
            fault(case)?,
            format!("{others} no advice on placement."),
        ];
        let fields = json!({"placement": case.metric(PLACEMENT), "variant": case.variant});
        Some(Finding::new("placement", "placement", sentences).fault().with(fields))
    };
    group::by(&faulty, |case| (&case.variant, cure(case))).into_iter().filter_map(finding).collect()
}

/// The commands took turns, so their n-th samples met the machine in the same state.
fn comparisons(cases: &[&Case]) -> Vec<Finding> {
    let rivals = group::varying(cases, &["variant", "command"]);
    let pairs = rivals.iter().flat_map(|rivals| {
        let first = rivals.iter().find(|case| case.variant == "1");
        first.into_iter().cartesian_product(rivals.iter().filter(|case| case.variant != "1"))
    });
    let (pairs, setting) =
        (pairs.collect_vec(), Names::of(cases).without(&["variant", "command"]).differing);
    let finding = |&(old, new): &(&&Case, &&Case)| {
        let ratio = paired_ratio(pairs.len(), &new.seconds.samples, &old.seconds.samples);
        let (verdict, words) = match () {
            _ if ratio.is_above_one() && ratio.value > 1.0 + THRESHOLD => {
                (REGRESSION, "a REGRESSION")
            }
            _ if ratio.is_above_one() => ("slower", "slower, but within 5%"),
            _ if ratio.is_below_one() => ("faster", "faster"),
            _ if ratio.interval.is_some() => ("indistinguishable", "no clear change"),
            _ => ("too-few-samples", "too few samples to tell"),
        };
        let place = Some(describe(new, &setting)).filter(|place| !place.is_empty());
        let sentence = format!(
            "{} takes {} the time of {}{}: {words}.",
            describe(new, &["command"]),
            text::times(ratio),
            describe(old, &["command"]),
            place.map(|place| format!(", with {place}")).unwrap_or_default(),
        );
        let is_fault = verdict == REGRESSION;
        let finding =
            Finding::new(if is_fault { REGRESSION } else { "comparison" }, "in turns", [sentence]);
        Finding { is_fault, ..finding }.with(json!({
            "variant": new.variant,
            "threads": new.threads,
            "affinity": new.affinity,
            "ratio": ratio.value,
            "interval": ratio.interval,
            "verdict": verdict,
        }))
    };
    pairs.iter().map(finding).collect()
}
