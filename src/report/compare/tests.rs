use serde_json::json;
use statrs::distribution::{ContinuousCDF, Normal};

use super::Verdict;
use super::doubt::Doubt;
use crate::data::random::Stream;
use crate::record::statistics::summarize;
use crate::record::{Record, Saved};
use crate::report::fixture::{record, reporter};

fn runs(old: Vec<Record>, new: Vec<Record>) -> [Saved; 2] {
    [old, new].map(|records| Saved { records, ..Saved::default() })
}

fn verdicts(old: Vec<Record>, new: Vec<Record>) -> Vec<(Verdict, Option<Doubt>)> {
    let [old, new] = runs(old, new);
    reporter().compare(&old, &new, 0.05).rows.iter().map(|row| (row.verdict, row.doubt)).collect()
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

/// The same, where each sample lost this share of its time.
fn losing(share: f64, record: Record) -> Record {
    let lost = Vec::from_iter(record.seconds.samples.iter().map(|sample| share * sample));
    record.measuring(json!({"disturbed": "load", "lost_seconds": lost}))
}

#[test]
fn load_excuses_only_what_was_lost() {
    let (regression, excused) =
        ((Verdict::Regression, None), (Verdict::Inconclusive, Some(Doubt::Disturbed)));
    let (steady, slow) = (|| case([(1.0, 1.0); 3]), || case([(3.9, 1.0); 3]));
    let against_steady = |new| verdicts(vec![steady()], vec![new])[0];
    assert_eq!(against_steady(losing(0.5, slow())), regression);
    assert_eq!(against_steady(losing(0.75, slow())), excused);
    assert_eq!(against_steady(losing(1.0, slow())), excused);
    assert_eq!(against_steady(losing(0.5, case([(3.9, 0.7); 3]))), excused);
    assert_eq!(against_steady(losing(0.1, case([(1.5, 1.0); 3]))), regression);
    // Visits that differ by their losses are no drift.
    assert_eq!(against_steady(losing(0.3, case([(3.0, 1.0), (4.0, 1.0), (9.0, 1.0)]))), regression);
    // Both sides lose three quarters of their time, so the change is in the rest.
    let crowded = |seconds, waiting: f64| {
        vec![losing(0.75, case([(seconds, 1.0); 3])).measuring(json!({"waiting_share": waiting}))]
    };
    assert_eq!(verdicts(crowded(4.0, 0.01), crowded(8.0, 0.01)), [regression]);
    assert_eq!(verdicts(crowded(4.0, 0.2), crowded(8.0, 0.2)), [excused]);
    // Load on the faster side can only have hidden some of the change.
    assert_eq!(verdicts(vec![losing(0.9, steady())], vec![case([(1.2, 1.0); 3])]), [regression]);
    assert_eq!(verdicts(vec![losing(0.75, slow())], vec![steady()]), [excused]);
    assert_eq!(verdicts(vec![losing(0.1, slow())], vec![steady()]), [(Verdict::Faster, None)]);

    let untold = |waiting: f64| {
        let mut record = slow().measuring(json!({"disturbed": "load", "waiting_share": waiting}));
        record.metrics["yardstick"]["signals"] = json!(0.01);
        against_steady(record)
    };
    assert_eq!([0.1, 0.6].map(untold), [regression, excused]);
}

#[test]
fn a_solve_that_diverges_or_newly_misses_its_tolerance_fails() {
    let solve = |seconds, metrics| record("jacobi", "sync", 2, seconds).measuring(metrics);
    let solved = solve(1.0, json!({"outcome": "converged"}));
    let missed = |seconds| solve(seconds, json!({"unconverged": "the limit"}));
    let diverged = solve(0.1, json!({"outcome": "diverged"}));
    let flow = |seconds| record("airfoil", "none+none", 2, seconds);
    let blown = |seconds| flow(seconds).measuring(json!({"blown_up_node": 3, "unconverged": "!"}));
    for (old, new, expected) in [
        (&solved, &diverged, Verdict::NewSolveFailed),
        (&solved, &missed(0.1), Verdict::NewSolveFailed),
        (&missed(1.0), &diverged, Verdict::NewSolveFailed),
        (&diverged, &diverged, Verdict::NewSolveFailed),
        (&flow(1.0), &blown(0.1), Verdict::NewSolveFailed),
        (&blown(1.0), &blown(0.1), Verdict::NewSolveFailed),
        (&diverged, &solved, Verdict::OldSolveFailed),
        (&missed(0.1), &solved, Verdict::OldSolveFailed),
        (&missed(1.0), &missed(1.0), Verdict::Indistinguishable),
    ] {
        let [old, new] = runs(vec![old.clone()], vec![new.clone()]);
        let comparison = reporter().compare(&old, &new, 0.05);
        assert_eq!(comparison.rows[0].verdict, expected);
        assert_eq!(comparison.has_failed(), expected == Verdict::NewSolveFailed);
    }
}

#[test]
fn files_match_by_content_and_in_their_roles() {
    let matches = |sides: [(&str, &[(&str, &str)]); 2]| {
        let [old, new] = sides.map(|(input, files)| {
            let inputs = files.iter().map(|&(path, sum)| (path.into(), sum.into())).collect();
            let case = record("strassen", "gemm", 2, 1.0);
            vec![Record { inputs, ..case.with(json!({"input": input, "blas": "blas.so"})) }]
        });
        verdicts(old, new).len() == 1
    };
    let (a, b) = (("a", "1"), ("b", "2"));
    assert!(matches([("a", &[a]), ("../a", &[("../a", "1")])]));
    assert!(!matches([("a", &[a]), ("a", &[("a", "2")])]));
    assert!(matches([("a × b", &[a, b]), ("c × b", &[("c", "1"), b])]));
    assert!(!matches([("a × b", &[a, b]), ("a × b", &[("a", "2"), ("b", "1")])]));
    // No param names b, as none names a mesh's coordinates.
    assert!(matches([("a", &[a, b]), ("a", &[a, ("c", "2")])]));
    assert!(!matches([("a", &[a, b]), ("a", &[a, ("b", "3")])]));
    assert!(matches([("a", &[a, ("lib/blas.so", "7")]), ("a", &[a, ("lib/blas.so", "8")])]));
    assert!(matches([("a", &[]), ("a", &[a])]));
    assert!(!matches([("a", &[]), ("b", &[b])]));
}

#[test]
fn simulated_times_differ_only_past_the_margin() {
    let simulated = |samples: &[f64]| vec![record("sort", "merge", 2, 1.0).simulating(samples)];
    let verdict = |new| verdicts(simulated(&[1.5, 1.1, 1.0]), simulated(new))[0].0;
    assert_eq!(verdict(&[9.0, 9.0, 9.0, 9.0, 9.0, 1.2]), Verdict::Indistinguishable);
    assert_eq!(verdict(&[1.3; 3]), Verdict::Regression);
    assert_eq!(verdict(&[2.0, 2.0, 0.7]), Verdict::Faster);
    assert_eq!(verdict(&[2.0; 2]), Verdict::TooFewSamples);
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

/// Of fifty pairs of studies, those with a regression.
fn alarms(studies: impl Fn(&mut Stream) -> [Vec<Record>; 2]) -> usize {
    let has_alarm = |&seed: &u64| {
        let [old, new] = studies(&mut Stream::new(19, seed));
        verdicts(old, new).iter().any(|&(verdict, _)| verdict == Verdict::Regression)
    };
    (0..50).filter(has_alarm).count()
}

#[test]
fn drift_raises_few_alarms_and_a_quiet_machine_hides_no_slowdown() {
    let found = [(0.15, 1.0), (0.03, 1.0), (0.03, 1.25)].map(|(noise, slowdown)| {
        alarms(|stream| [study(stream, noise, 1.0), study(stream, noise, slowdown)])
    });
    assert!(found[0] <= 2 && found[1] <= 2 && found[2] >= 45, "{found:?}");
}

/// Three cases in four lose up to `most` times their time in each run. Cold caches then cost up to
/// 15% more, of which the record knows nothing.
fn loaded(study: Vec<Record>, stream: &mut Stream, most: f64, tells_loss: bool) -> Vec<Record> {
    let load = |(at, mut record): (usize, Record)| {
        if at % 4 == 3 {
            return record;
        }
        let (mut samples, cold) = (record.seconds.samples, 1.0 + 0.15 * stream.uniform());
        let lost = Vec::from_iter(samples.iter().map(|sample| sample * most * stream.uniform()));
        samples.iter_mut().zip(&lost).for_each(|(sample, lost)| *sample = *sample * cold + lost);
        record.seconds = summarize(samples);
        record.measuring(json!({"disturbed": "load", "lost_seconds": tells_loss.then_some(lost)}))
    };
    study.into_iter().enumerate().map(load).collect()
}

#[test]
fn load_raises_few_alarms_and_hides_no_large_slowdown() {
    for (noise, most, tells_loss, slowdown) in [
        (0.15, 4.0, true, 1.0),
        (0.03, 4.0, true, 1.0),
        (0.15, 1.0, false, 1.0),
        (0.03, 4.0, true, 1.6),
        (0.03, 0.3, false, 3.3),
    ] {
        let found = alarms(|stream| {
            let [old, new] = [1.0, slowdown].map(|slowdown| study(stream, noise, slowdown));
            [old, loaded(new, stream, most, tells_loss)]
        });
        let expected = if slowdown == 1.0 { 0..=2 } else { 45..=50 };
        assert!(expected.contains(&found), "{found} with {noise}, {most}, {tells_loss}");
    }
}

#[test]
fn load_on_both_sides_raises_few_alarms_and_hides_no_doubling() {
    let found = [(0.15, 1.0), (0.03, 1.0), (0.03, 2.0)].map(|(noise, slowdown)| {
        alarms(|stream| {
            [(1.0, 1.0), (slowdown, 4.0)].map(|(slowdown, most)| {
                let study = loaded(study(stream, noise, slowdown), stream, most, true);
                study.into_iter().map(|case| case.measuring(json!({"waiting_share": 0}))).collect()
            })
        })
    });
    assert!(found[0] <= 2 && found[1] <= 2 && found[2] >= 45, "{found:?}");
}
