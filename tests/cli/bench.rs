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
    assert!(stopped.stderr.contains("time limit with 2 of 2 cases left"), "{}", stopped.stderr);
    let resumed = manycore(&home, "bench --resume").exits(0);
    let [folder] = &folders().collect::<Vec<_>>()[..] else { panic!("one folder") };
    assert!(resumed.stderr.contains("[0/2] about"), "{}", resumed.stderr);
    let report = resumed.stdout.lines().last().unwrap().strip_prefix("Report: ").unwrap();
    assert!(fs::read_to_string(home.path().join(report)).unwrap().contains("barrier"));
    let records = saved(folder);
    assert_eq!(records.len(), 2);

    let machine = fs::read_to_string(folder.join("machine.json")).unwrap();
    let machine: Value = serde_json::from_str(&machine).unwrap();
    assert_eq!(machine["command"][0], "manycore");
    assert!(machine["compiler"].as_str().unwrap().starts_with("rustc "));

    assert_eq!(manycore(&home, study).arg("--json").exits(0).records().len(), 2);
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
