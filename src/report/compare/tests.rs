use serde_json::json;
use statrs::distribution::{ContinuousCDF, Normal};

use super::doubt::Doubt;
use super::{Comparison, Verdict};
use crate::data::random::Stream;
use crate::record::{Record, Saved};
use crate::report::fixture::record;

fn verdicts(old: Vec<Record>, new: Vec<Record>) -> Vec<(Verdict, Option<Doubt>)> {
    let [old, new] = [old, new].map(|records| Saved { records, ..Saved::default() });
    Comparison::new(&old, &new, 0.05).rows.iter().map(|row| (row.verdict, row.doubt)).collect()
}

/// Each visit has its seconds and the machine's speed.
fn case(visits: [(f64, f64); 3]) -> Record {
    record("sort", "merge", 2, 1.0).visited(&visits)
}

#[test]
fn a_change_that_the_machine_could_explain_is_inconclusive() {
    let against_steady = |new| verdicts(vec![case([(1.0, 1.0); 3])], vec![new])[0];
    let inconclusive = |doubt| (Verdict::Inconclusive, Some(doubt));
    assert_eq!(against_steady(case([(1.25, 1.0); 3])), (Verdict::Regression, None));
    assert_eq!(against_steady(case([(1.25, 1.2); 3])), (Verdict::Regression, None));
    assert_eq!(against_steady(case([(2.0, 0.85); 3])), (Verdict::Regression, None));
    assert_eq!(against_steady(case([(1.25, 0.85); 3])), inconclusive(Doubt::MachineChanged));
    assert_eq!(against_steady(case([(0.8, 1.2); 3])), inconclusive(Doubt::MachineChanged));
    assert_eq!(
        against_steady(case([(1.05, 1.0), (1.25, 1.0), (1.6, 1.0)])),
        inconclusive(Doubt::Drift)
    );
    let disturbed = case([(2.0, 1.0); 3]).measuring(json!({"disturbed": "load"}));
    assert_eq!(against_steady(disturbed), inconclusive(Doubt::Disturbed));
}

#[test]
fn a_record_without_a_yardstick_is_judged_by_its_samples_alone() {
    let new = case([(1.1, 0.5), (1.25, 0.5), (1.6, 0.5)]);
    assert_eq!(
        verdicts(vec![record("sort", "merge", 2, 1.0)], vec![new]),
        [(Verdict::Regression, None)]
    );
}

/// Sixty cases, of which the first is slower by a factor. Each visit's time has `noise`, as has its
/// yardstick, and the two are unrelated: the worst case for both kinds of error.
fn study(stream: &mut Stream, noise: f64, slowdown: f64) -> Vec<Record> {
    let mut factor = || (noise * Normal::standard().inverse_cdf(stream.uniform())).exp();
    let mut numbered = |size: usize| {
        let seconds = if size == 0 { slowdown } else { 1.0 };
        case([(); 3].map(|()| (seconds * factor(), factor()))).with(json!({"size": size}))
    };
    (0..60).map(&mut numbered).collect()
}

#[test]
fn drift_raises_few_alarms_and_a_quiet_machine_hides_no_slowdown() {
    let alarms = |noise, slowdown| {
        let has_alarm = |&seed: &u64| {
            let stream = &mut Stream::new(19, seed);
            let found = verdicts(study(stream, noise, 1.0), study(stream, noise, slowdown));
            found.iter().any(|&(verdict, _)| verdict == Verdict::Regression)
        };
        (0..50).filter(has_alarm).count()
    };
    let found = [alarms(0.15, 1.0), alarms(0.03, 1.0), alarms(0.03, 1.25)];
    assert!(found[0] <= 2 && found[1] <= 2 && found[2] >= 45, "{found:?}");
}
