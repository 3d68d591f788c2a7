//! `manycore bench`, on the barrier probe alone or at the smallest sizes, so that it is brief.

use std::collections::BTreeSet;
use std::fs;

use serde_json::Value;
use tempfile::tempdir;

use crate::common::{Ends, manycore, manycore_limited, saved};

#[test]
fn a_study_gets_a_new_folder_and_a_bare_resume_completes_the_latest() {
    let home = tempdir().unwrap();
    let folders = || home.path().join("results").read_dir().unwrap().map(|e| e.unwrap().path());
    let study = "bench --only barrier --threads 1 --repeats 1 --warmup 0";

    let stopped = manycore(&home, study).args(["--time-limit", "1e-9"]).exits(0);
    assert!(stopped.stderr.contains("time limit with 3 of 3 cases left"), "{}", stopped.stderr);
    let resumed = manycore(&home, "bench --resume").exits(0);
    let [folder] = &folders().collect::<Vec<_>>()[..] else { panic!("one folder") };
    assert!(resumed.stderr.contains("[0/3] about"), "{}", resumed.stderr);
    let report = resumed.stdout.lines().last().unwrap().strip_prefix("Report: ").unwrap();
    assert!(fs::read_to_string(home.path().join(report)).unwrap().contains("barrier"));
    let records = saved(folder);
    assert_eq!(records.len(), 3);

    let machine = fs::read_to_string(folder.join("machine.json")).unwrap();
    let machine: Value = serde_json::from_str(&machine).unwrap();
    assert_eq!(machine["command"][0], "manycore");
    assert!(machine["compiler"].as_str().unwrap().starts_with("rustc "));

    assert_eq!(manycore(&home, study).arg("--json").exits(0).records().len(), 3);
    assert_eq!((folders().count(), saved(folder)), (2, records));
}

#[test]
fn a_dry_run_lists_the_chosen_cases_and_writes_nothing() {
    let home = tempdir().unwrap();
    let listed = |flags: &str, field: &str| {
        let cases = manycore(&home, &format!("bench --dry-run --json {flags}")).exits(0).records();
        assert!(cases.iter().all(|case| case["memory_bytes"].as_u64() > Some(0)));
        let mut values: Vec<_> = cases.iter().map(|case| case[field].to_string()).collect();
        values.sort();
        values.dedup();
        values.join(" ")
    };
    assert_eq!(listed("--study threads", "affinity"), r#""balanced""#);
    assert_eq!(listed("--study threads --threads 1,3", "threads"), "1 3");
    assert_eq!(
        listed("--study affinity --affinity scatter,none", "affinity"),
        r#""none" "scatter""#
    );
    assert_eq!(listed("--preset phi --only barrier", "affinity"), r#""compact""#);
    assert_eq!(listed("--only fma,barrier", "benchmark"), r#""barrier" "fma""#);
    assert_eq!(home.path().read_dir().unwrap().count(), 0);
}

#[test]
fn a_preset_skips_what_exceeds_the_memory() {
    let study = "bench --only bandwidth,barrier --threads 1000 --dry-run";
    let printed = manycore_limited("-v 2000000", ".", study).exits(0);
    assert!(printed.stderr.contains("skipped: bandwidth read"), "{}", printed.stderr);
    assert!(printed.stdout.contains("barrier region") && !printed.stdout.contains("bandwidth"));
}

#[test]
fn smoke_runs_each_case_of_quick_once_and_says_what_it_is() {
    let home = tempdir().unwrap();
    let kinds = |cases: &[Value]| {
        let kind =
            |case: &Value| ["benchmark", "variant", "threads"].map(|key| case[key].to_string());
        cases.iter().map(kind).collect::<BTreeSet<_>>()
    };
    manycore(&home, "bench --preset smoke --output smoke").exits(0);
    let records = saved(home.path().join("smoke"));
    assert_eq!(kinds(&records), kinds(&manycore(".", "bench --dry-run --json").exits(0).records()));
    assert!(
        records.iter().all(|record| record["seconds"]["samples"].as_array().unwrap().len() == 1)
    );
    let page = fs::read_to_string(home.path().join("smoke/report.html")).unwrap();
    assert!(page.contains("smoke only shows that all works"));
}

/// A dual EPYC 9654.
#[cfg(feature = "hwloc")]
const LARGE: &str =
    "pack:2 numa:4 l3:3(size=33554432) l2:8(size=1048576) l1d:1(size=32768) core:1 pu:2";

#[test]
#[cfg(feature = "hwloc")]
fn the_plan_for_a_large_node_follows_its_caches_and_cores() {
    let plan = manycore(".", "bench --dry-run --json --topology").arg(LARGE).exits(0);
    assert!(plan.stderr.contains("assumed"), "{}", plan.stderr);
    let cases = plan.records();
    let number = |case: &Value, name: &str| case["params"][name].as_f64().unwrap();
    let caches = 960.0 * 1048576.0;
    for case in cases.iter().filter(|case| case["threads"] == 384) {
        let (size, params) = (number(case, "size"), &case["params"]);
        assert!(case.get("stands_for").is_none());
        assert!(
            match case["benchmark"].as_str().unwrap() {
                "strassen" => size >= 8192.0,
                "barnes-hut" | "moldyn" => size >= 1.92e6,
                "bandwidth" => size >= 4.0 * caches,
                "jacobi" if params["storage"] == "sparse" => 84.0 * size >= 4.0 * caches,
                "jacobi" if params.get("tolerance").is_none() => 8.0 * size * size >= 4.0 * caches,
                _ => true,
            },
            "{case}"
        );
    }
    let products = || cases.iter().filter(|case| case["variant"] == "gemm");
    let counts = BTreeSet::from_iter(products().map(|case| case["threads"].as_u64().unwrap()));
    assert_eq!(Vec::from_iter(counts), [1, 8, 24, 48, 96, 192, 384]);
    let lone = products().find(|case| case["threads"] == 1).unwrap();
    assert!(number(lone, "size") <= 2048.0 && lone["stands_for"]["size"] == 8192, "{lone}");
    assert!(cases.iter().all(|case| case["estimated_seconds"].as_f64() > Some(0.0)));
    manycore(".", "bench --topology phi").refuses("--dry-run");
}

#[test]
#[cfg(feature = "hwloc")]
fn simulated_problems_leave_the_simulated_caches() {
    let study = "bench --dry-run --json --only bandwidth,jacobi --threads 64 --simulate";
    let cases = manycore(".", study).arg("l3:8(size=33554432) core:8 pu:1").exits(0).records();
    let bytes = |case: &Value| {
        let size = case["params"]["size"].as_f64().unwrap();
        match case["params"]["storage"].as_str() {
            Some("dense") => 8.0 * size * size,
            Some(_) => 84.0 * size,
            None => size,
        }
    };
    let mut swept = cases.iter().filter(|case| case["params"].get("tolerance").is_none());
    assert!(cases.len() > 9 && swept.all(|case| bytes(case) >= 512.0 * 1048576.0));
}

#[test]
fn a_slow_core_is_named() {
    let home = tempdir().unwrap();
    let study = "cores --size 200k --simulate phi --threads 24 --affinity compact --repeats 6";
    manycore(&home, &format!("{study} --rates slow_cpu=6:0.6 --output slow")).exits(0);
    let rates = &saved(home.path().join("slow"))[0]["metrics"]["rate_by_thread"];
    assert_eq!(rates.as_array().unwrap().len(), 24);
    let findings = manycore(&home, "report slow --json").exits(0).records();
    let slow = findings.iter().filter(|finding| finding["kind"] == "slow-core");
    assert!(slow.map(|finding| finding["cpus"].to_string()).any(|cpus| cpus == "[5,6,7,8]"));
    manycore(&home, &format!("{study} --rates slow_cpu=240:0.5")).refuses("no CPU 240");
}
