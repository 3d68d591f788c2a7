use serde_json::json;

use crate::record::{Machine, Record, Saved};
use crate::report::fixture::{probe, record, reporter};

/// One line for each finding and each command.
fn findings_on(machine: Option<Machine>, records: &[Record]) -> String {
    reporter()
        .report(&[Saved { machine, records: records.to_vec(), label: String::new() }])
        .summary()
        .replace("\n    ", "\n")
        .replace("\n  ", " ")
}

fn findings(records: &[Record]) -> String {
    findings_on(None, records)
}

#[track_caller]
fn assert_finds(records: &[Record], expected: &str) {
    let found = findings(records);
    assert!(found.contains(expected), "{found}");
}

#[test]
fn the_advice_leads_and_what_could_not_be_told_closes() {
    let rival = |variant, seconds| record("jacobi", variant, 2, seconds);
    let machine = Machine { cpus: vec![Default::default(); 2], ..Machine::default() };
    let found = findings_on(
        Some(machine),
        &[rival("sync", 1.0), rival("relaxed", 2.0), rival("direct", 1.01)],
    );
    let expected = "\
- jacobi: For size 1000, use sync on 2 threads, balanced, with local memory. That is 2.00× (1.94–2.06) as fast as the default, relaxed.
- job script: To place threads as advised for jacobi, use these lines.
unset KMP_AFFINITY GOMP_CPU_AFFINITY KMP_HW_SUBSET KMP_PLACE_THREADS OMP_THREAD_LIMIT OMP_DYNAMIC
unset KMP_ALL_THREADS KMP_DEVICE_THREAD_LIMIT MKL_DOMAIN_NUM_THREADS
unset BLIS_JC_NT BLIS_PC_NT BLIS_IC_NT BLIS_JR_NT BLIS_IR_NT
export OMP_NUM_THREADS=2 OMP_PLACES='{0}:2:1' OMP_PROC_BIND=close
export RAYON_NUM_THREADS=2 OPENBLAS_NUM_THREADS=2 MKL_NUM_THREADS=2 BLIS_NUM_THREADS=2 MKL_DYNAMIC=false
- not told apart: sync and direct in jacobi.
";
    assert_eq!(found, expected);
}

#[test]
fn only_a_sure_gain_changes_the_default() {
    let rival = |variant, seconds| record("jacobi", variant, 2, seconds);
    assert_finds(&[rival("sync", 1.0), rival("relaxed", 1.01)], "use relaxed");
    let [sure, slight] = [("relaxed", 1.02), ("sync", 1.0)]
        .map(|(name, time)| rival(name, time).visited(&[(time, 1.0); 3]));
    assert_finds(&[sure, slight], "use relaxed");
    let slower = [rival("direct", 3.0), rival("relaxed", 1.0)];
    assert_finds(&slower, "Nothing beat it. It is 3.00× (2.91–3.09) as fast as direct.");
    // Unpinned, it is a little faster still, and no surer.
    let both = [rival("relaxed", 2.0), rival("sync", 1.01), rival("sync", 1.0).placed("none", &[])];
    assert_finds(&both, "use sync on 2 threads, balanced");
    let interleaved = Record { memory: "interleave".into(), ..rival("relaxed", 1.0) };
    assert_finds(
        &[rival("relaxed", 2.0), interleaved],
        "balanced, with interleave memory. That is 2.00×",
    );
}

#[test]
fn nothing_is_called_unbeaten_where_the_samples_could_not_tell() {
    let rival = |variant, seconds| record("jacobi", variant, 2, seconds);
    let level = [rival("relaxed", 1.0), rival("direct", 1.0)];
    for other in [
        rival("sync", 0.5).run_only(1),
        rival("sync", 2.0).run_only(1),
        rival("sync", 1.0).visited(&[(0.2, 1.0), (0.5, 1.0), (3.0, 1.0)]),
        rival("sync", 0.5).measuring(json!({"disturbed": "load"})),
    ] {
        let found = findings(&[&level[..], &[other]].concat());
        assert!(found.contains("too few samples to tell") && !found.contains("beat"), "{found}");
    }
    assert_finds(&level, "Nothing beat it.");
}

#[test]
fn simulated_cases_are_ranked_by_their_last_times_and_a_margin() {
    let rival = |variant, samples: &[f64]| record("jacobi", variant, 2, 1.0).simulating(samples);
    let beside = |samples| [rival("relaxed", &[1.0; 6]), rival("sync", samples)];
    assert_finds(&beside(&[3.0, 2.0, 0.8]), "That is 1.25× as fast as relaxed.");
    assert_finds(&beside(&[0.92; 6]), "Nothing beat it.");
    assert_finds(&beside(&[0.92; 6]), "one beats another only by over 10%.");
    assert_finds(&beside(&[0.5; 2]), "too few samples to tell");

    let sweep = |runs| {
        [(1, 2.0), (2, 1.0), (4, 0.95)].map(|(threads, seconds)| {
            record("sum", "plain", threads, 1.0).simulating(&vec![seconds; runs])
        })
    };
    assert_finds(&sweep(3), "it is 2.11× as fast as on 1, and gains nothing past 2");
    assert!(!findings(&sweep(2)).contains("gains nothing"));
}

#[test]
fn another_problem_is_named_if_the_advice_fails_there() {
    let rival = |variant, size: u32, seconds| {
        record("jacobi", variant, 2, seconds).with(json!({"size": size}))
    };
    let large = [rival("relaxed", 900, 2.0), rival("paired", 900, 1.0)];
    let with_small = |paired| {
        findings(&[&large[..], &[rival("relaxed", 9, 1.0), rival("paired", 9, paired)]].concat())
    };
    assert!(
        with_small(3.0).contains("But for size 9, relaxed is 3.00× (2.91–3.09) as fast as paired.")
    );
    assert!(!with_small(1.0).contains("size 9,"));
}

#[test]
fn wrong_unfinished_disturbed_and_unlike_work_never_wins() {
    let rival = |variant, seconds| record("jacobi", variant, 2, seconds);
    let (sync, direct, cheat) = (rival("sync", 1.0), rival("direct", 2.0), rival("relaxed", 0.1));
    for cheat in [
        cheat.clone().failed(),
        cheat.clone().measuring(json!({"outcome": "diverged"})),
        cheat.clone().measuring(json!({"disturbed": "load"})),
        cheat.clone().with(json!({"iterations": 3})),
        Record { oversubscribed: true, ..cheat },
        rival("async", 0.1),
    ] {
        assert_finds(&[cheat, direct.clone(), sync.clone()], "use sync");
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
    assert_finds(&solves, "use async");
}

#[test]
fn few_threads_are_not_advised_because_many_were_disturbed() {
    let many = record("sort", "merge", 2, 1.0).measuring(json!({"disturbed": "load"}));
    let found = findings(&[record("sort", "merge", 1, 1.0), record("sort", "radix", 1, 2.0), many]);
    assert_eq!(found, "- not told apart: 1 case that got too few clean samples.\n");
}

#[test]
fn only_other_cpus_can_be_an_effect_of_placement() {
    let placed =
        |policy, cpus: &[usize], seconds| record("sort", "merge", 2, seconds).placed(policy, cpus);
    let compact = placed("compact", &[0, 1], 2.0);
    assert_finds(&[compact.clone(), placed("scatter", &[0, 2], 1.0)], "where scatter is 2.00×");
    assert_finds(
        &[compact.clone(), placed("scatter", &[0, 2], 1.99)],
        "apart: the placements of sort",
    );
    assert_finds(&[compact.clone(), placed("scatter", &[0, 1], 1.0)], "compact, with local");
    assert_finds(&[Record { same_as: vec!["scatter".into()], ..compact }], "give the same CPUs");
}

#[test]
fn scaling_says_where_it_stops_and_why() {
    let sweep = |times: [f64; 4]| {
        let case = |(threads, seconds)| {
            record("sum", "plain", threads, seconds).measuring(json!({"bytes": 19e9}))
        };
        Vec::from_iter([1, 2, 4, 8].into_iter().zip(times).map(case))
    };
    assert_finds(
        &sweep([8.0, 4.0, 2.0, 1.0]),
        "On 8 threads it is 8.00× (7.76–8.24) as fast as on 1.",
    );
    assert_finds(&sweep([4.0, 2.0, 1.0, 3.0]), "use plain on 4 threads");

    let mut stalled = sweep([4.0, 2.0, 1.99, 2.0]);
    assert_finds(&stalled, "and gains nothing past 2.");
    stalled.push(probe("bandwidth", "read", 8, 10.0));
    assert_finds(&stalled, "It is bound by memory, at 95% of the memory bandwidth.");

    // A wide interval hides a gain, and does not show that there is none.
    let noisy = |threads| record("sum", "plain", threads, 1.0).visited(&[(1.0, 1.0), (2.0, 1.0)]);
    assert!(!findings(&[noisy(1), noisy(2)]).contains("gains nothing"));
}

#[test]
fn a_stand_in_is_compared_by_its_rate() {
    let whole = record("sum", "plain", 8, 1.0).measuring(json!({"rate": 60.0}));
    let narrow = |rate: f64| {
        let metrics = json!({"rate": rate, "stands_for": {"size": 1000}});
        record("sum", "plain", 1, 0.5).with(json!({"size": 100})).measuring(metrics)
    };
    let records = [narrow(10.0), whole.clone()];
    assert_finds(&records, "For size 1000, use plain on 8 threads");
    assert_finds(&records, "On 8 threads it is 6.00× (5.82–6.18) as fast as on 1, by rate");
    let table = reporter().table(&records);
    assert!(table.contains("1  size 100  500 ms") && table.contains("compare rates"), "{table}");
    assert_finds(
        &[narrow(5.0), whole],
        "threads alone give: the narrow team ran a smaller problem",
    );
}

#[test]
fn the_advice_is_for_a_problem_that_leaves_the_caches() {
    let case = |variant, size: u32, seconds| {
        let data = json!({"data_bytes": size});
        record("sum", variant, 2, seconds).with(json!({"size": size})).measuring(data)
    };
    let small = [case("a", 10, 1.0), case("b", 10, 2.0), case("c", 10, 3.0)];
    let machine = Machine { cache_bytes: 100, ..Machine::default() };
    let found = findings_on(
        Some(machine),
        &[&small[..], &[case("a", 400, 2.0), case("b", 400, 1.0)]].concat(),
    );
    assert!(found.starts_with("- sum: For size 400, use b"), "{found}");
}

#[test]
fn the_advice_names_the_policies_that_coincide_with_it() {
    let placed =
        |policy, cpus: &[usize], seconds| record("sort", "merge", 2, seconds).placed(policy, cpus);
    let spread = Record { same_as: vec!["distrib".into()], ..placed("scatter", &[0, 2], 1.0) };
    assert_finds(
        &[placed("compact", &[0, 1], 2.0), spread],
        "scatter and distrib give the same CPUs",
    );
}
