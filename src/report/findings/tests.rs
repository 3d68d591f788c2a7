use serde_json::json;

use crate::record::Record;
use crate::record::statistics::summarize;
use crate::report::findings;
use crate::report::fixture::{probe, record};

#[track_caller]
fn assert_finds(records: &[Record], expected: &str) {
    let found = findings(records).join("\n");
    assert!(found.contains(expected), "{found}");
}

#[test]
fn a_winner_needs_an_interval_that_excludes_one() {
    let rival = |variant, seconds| record("sort", variant, 2, seconds);
    assert_eq!(
        findings(&[rival("merge", 2.0), rival("radix", 1.0)]),
        ["sort: At size 1000, 2 threads: radix is fastest, 2.00× (1.94–2.06) as fast as merge."]
    );
    let close = [rival("merge", 1.01), rival("radix", 1.0), rival("heap", 3.0)];
    assert_finds(&close, "radix and merge cannot be told apart; radix is 3.00×");
    let brief = |variant, seconds| Record {
        seconds: summarize(vec![seconds; 3]),
        ..rival(variant, seconds)
    };
    assert_finds(&[brief("merge", 2.0), brief("radix", 1.0)], "too few samples");
}

#[test]
fn wrong_unfinished_and_unlike_work_never_wins() {
    let rival = |variant, seconds| record("jacobi", variant, 2, seconds);
    let (sync, direct, cheat) = (rival("sync", 1.0), rival("direct", 2.0), rival("relaxed", 0.1));
    for cheat in [
        cheat.clone().failed(),
        cheat.clone().measuring(json!({"outcome": "diverged"})),
        cheat.clone().with(json!({"iterations": 3})),
        cheat.clone().placed("scatter", &[0, 2]),
        Record { oversubscribed: true, ..cheat },
        rival("async", 0.1),
    ] {
        assert_finds(&[cheat, sync.clone(), direct.clone()], "sync is fastest");
    }
    assert_finds(&[sync.failed(), direct], "1 case FAILED the check and won nothing: jacobi, sync");

    let solve = |variant, seconds, outcome| {
        rival(variant, seconds)
            .with(json!({"tolerance": 1e-8}))
            .measuring(json!({"outcome": outcome}))
    };
    let solves = [
        solve("sync", 2.0, "converged"),
        solve("async", 1.0, "converged"),
        solve("direct", 0.1, "iteration-limit"),
    ];
    assert_finds(&solves, "async is fastest");
}

#[test]
fn only_other_cpus_can_be_an_effect_of_placement() {
    let placed =
        |policy, cpus: &[usize], seconds| record("sort", "merge", 2, seconds).placed(policy, cpus);
    let compact = placed("compact", &[0, 1], 2.0);
    assert_finds(&[compact.clone(), placed("scatter", &[0, 2], 1.0)], "scatter is fastest");
    assert_finds(&[compact.clone(), placed("scatter", &[0, 2], 1.99)], "cannot be told apart");
    assert!(findings(&[compact.clone(), placed("scatter", &[0, 1], 1.0)]).is_empty());
    assert_finds(&[Record { same_as: vec!["scatter".into()], ..compact }], "measured once");
}

#[test]
fn scaling_says_where_it_stops_and_why() {
    let sweep = |times: [f64; 4]| {
        let case = |(threads, seconds)| {
            record("sum", "plain", threads, seconds).measuring(json!({"bytes": 19e9}))
        };
        Vec::from_iter([1, 2, 4, 8].into_iter().zip(times).map(case))
    };
    let ideal = findings(&sweep([8.0, 4.0, 2.0, 1.0]));
    assert!(
        ideal[0].ends_with("8 threads are 8.00× (7.76–8.24) as fast as 1, an efficiency of 100%.")
    );

    let mut stalled = sweep([4.0, 2.0, 1.99, 2.0]);
    assert_finds(&stalled, "no measurable gain past 2 threads. The records do not show why.");
    stalled.push(probe("bandwidth", "read", 8, 10.0));
    assert_finds(&stalled, "On 8 threads, it runs at 95% of the memory bandwidth.");
}
