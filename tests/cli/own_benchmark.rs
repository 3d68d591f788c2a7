//! `examples/own_benchmark.rs`, a program from outside the crate, gets all that our benchmarks do.

use std::fs;
use std::path::Path;
use std::process::Command;

use tempfile::{TempDir, tempdir};

use crate::common::{Ends, MANYCORE, isolated, manycore, saved};

fn heat(folder: &TempDir, arguments: &str) -> Command {
    let program = Path::new(MANYCORE).with_file_name("examples/own_benchmark");
    assert!(program.exists(), "run `cargo build --example own_benchmark` first");
    isolated(Command::new(program), folder.path(), arguments)
}

#[test]
fn it_is_short() {
    assert!(fs::read_to_string("examples/own_benchmark.rs").unwrap().lines().count() < 100);
}

#[test]
fn it_sweeps_resumes_reports_and_compares() {
    let folder = tempdir().unwrap();
    let study = "--size 70 --variant all --affinity compact,none --repeats 6 --output";
    heat(&folder, &format!("{study} old --threads 1")).exits(0);
    let resumed = heat(&folder, &format!("heat {study} old --threads 1,2 --resume")).exits(0);
    assert!(resumed.stderr.contains("4 cases are saved, 4 to run"), "{}", resumed.stderr);
    let records = saved(folder.path().join("old"));
    assert!(records.iter().all(|record| record["benchmark"] == "heat"));
    assert!(records.iter().all(|record| record["check"]["error"].as_f64() > Some(0.0)));
    assert_eq!(records[0]["metrics"]["data_bytes"], 2 * 72 * 72 * 8);

    // Other load would leave too few sound cases to chart.
    let quiet = records.into_iter().map(|mut record| {
        record["metrics"].as_object_mut().unwrap().remove("disturbed");
        format!("{record}\n")
    });
    fs::write(folder.path().join("old/results.jsonl"), String::from_iter(quiet)).unwrap();

    // Our own program has never heard of it.
    for mut report in [heat(&folder, "report old"), manycore(&folder, "report old")] {
        report.exits(0);
        let page = fs::read_to_string(folder.path().join("old/report.html")).unwrap();
        assert!(page.contains("<summary>heat, size 70") && page.contains("heat: "));
    }
    assert_eq!(heat(&folder, "compare old old --json").exits(0).records().len(), 8);
}

#[test]
fn it_takes_memory_policies_and_virtual_time() {
    let folder = tempdir().unwrap();
    let options = "--size 100 --simulate phi --threads 240 --memory local,interleave --repeats 1";
    let records = heat(&folder, &format!("{options} --json")).exits(0).records();
    assert_eq!(Vec::from_iter(records.iter().map(|one| &one["memory"])), ["local", "interleave"]);
    assert!(records.iter().all(|record| record["metrics"]["time_split"].is_object()));
}

#[test]
fn bench_sets_it_against_the_probes() {
    let folder = tempdir().unwrap();
    let cases = heat(&folder, "bench --dry-run --json").exits(0).records();
    let has = |name: &str| cases.iter().any(|case| case["benchmark"] == name);
    assert!(has("heat") && has("fma") && has("bandwidth") && !has("strassen"));
    heat(&folder, "--size 1e9").refuses("of memory");
}
