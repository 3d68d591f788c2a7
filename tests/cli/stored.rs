//! What worked with a release must work with every later one. Samples under `tests/stored` never change.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use tempfile::{TempDir, tempdir};

use crate::common::{Ends, json_lines, manycore, numbers, saved};

const RELEASE: &str = "schema-1-3fa7a43";

fn copy_of(version: &str) -> TempDir {
    fn copy_folder(from: &Path, to: &Path) {
        fs::create_dir_all(to).unwrap();
        for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
            let (from, to) = (entry.path(), to.join(entry.file_name()));
            if from.is_dir() { copy_folder(&from, &to) } else { _ = fs::copy(from, to).unwrap() }
        }
    }
    let copy = tempdir().unwrap();
    copy_folder(&Path::new("tests/stored").join(version), copy.path());
    copy
}

#[test]
fn results_of_schema_1_are_reported_and_compared() {
    let folder = copy_of("schema-1");
    let records = saved(&folder);
    let table = manycore(&folder, "report .").exits(0);
    let page = fs::read_to_string(folder.path().join("report.html")).unwrap();
    assert!(table.stderr.lines().all(|line| !line.starts_with("warning")), "{}", table.stderr);
    assert!(page.contains("AMD EPYC"));
    for name in records.iter().map(|record| record["benchmark"].as_str().unwrap()) {
        assert!(page.contains(&format!("<summary>{name}, ")), "{name}");
    }

    let rows = manycore(&folder, "compare . . --json").exits(0).records();
    assert_eq!(rows.len(), 8);
    assert!(rows.iter().all(|row| row["ratio"] == 1.0), "{rows:?}");
    assert_eq!(saved(&folder), records);
}

#[test]
fn released_results_of_every_benchmark_are_reported_and_compared() {
    let (folder, mut names) = (copy_of(RELEASE), BTreeSet::new());
    let read = |file: &str| fs::read_to_string(folder.path().join(file)).unwrap();
    fs::create_dir(folder.path().join("others")).unwrap();
    fs::write(folder.path().join("others/results.jsonl"), read("others.jsonl")).unwrap();
    for study in ["smoke", "others", "simulated", "input"] {
        let stored = read(&format!("{study}/results.jsonl"));
        let records = json_lines(&stored);
        let printed = manycore(&folder, &format!("report {study}")).exits(0);
        assert!(!printed.stderr.contains("warning"), "{}", printed.stderr);
        let page = read(&format!("{study}/report.html"));
        for name in records.iter().map(|record| record["benchmark"].as_str().unwrap()) {
            assert!(page.contains(&format!("<summary>{name}, ")), "{name}");
            names.insert(name.to_owned());
        }
        let command = format!("compare {study} {study} --strict --json");
        let rows = manycore(&folder, &command).exits(0).records();
        assert!(rows.len() == records.len() && rows.iter().all(|row| row["ratio"] == 1.0));
        assert_eq!(read(&format!("{study}/results.jsonl")), stored);
    }
    assert_eq!(names.len(), 16);
}

/// A study resumes only on the machine and the build that began it. This makes it one of ours.
fn adopt(folder: &TempDir, study: &str, command: &str) {
    manycore(folder, &format!("{command} --output ours")).exits(0);
    let machine = |study: &str| folder.path().join(study).join("machine.json");
    fs::copy(machine("ours"), machine(study)).unwrap();
    // Records and visits name the instruction set and the CPU too.
    let ours = saved(folder.path().join("ours")).remove(0);
    for file in ["results.jsonl", "visits.jsonl"].map(|file| folder.path().join(study).join(file)) {
        if let Ok(text) = fs::read_to_string(&file) {
            let text = text.replace("avx512", ours["isa"].as_str().unwrap());
            fs::write(file, text.replace("cpus=[0]", &format!("cpus={}", ours["cpus"]))).unwrap();
        }
    }
}

#[test]
fn a_released_simulation_reads_as_its_last_times() {
    let folder = copy_of(RELEASE);
    let records = saved(folder.path().join("simulated"));
    let printed = manycore(&folder, "compare simulated simulated --json").exits(0);
    for (row, record) in printed.records().iter().zip(&records) {
        assert_eq!(row["old_seconds"], record["seconds"]["samples"][5]);
        assert!(row["interval"].is_null() && row["margin"] == 0.25, "{row}");
    }

    let study = "jacobi --size 96 --iterations 4 --variant relaxed,sync --threads 1,4 \
                 --simulate phi --repeats 6";
    adopt(&folder, "simulated", study);
    let resumed = manycore(&folder, &format!("{study} --output simulated --resume")).exits(0);
    assert!(resumed.stderr.contains("4 cases are saved, 0 to run"), "{}", resumed.stderr);
    let mut rows = csv::Reader::from_path(folder.path().join("simulated/results.csv")).unwrap();
    for (row, record) in itertools::zip_eq(rows.deserialize(), &records) {
        let row: BTreeMap<String, String> = row.unwrap();
        let number = |name: &str| row[name].parse::<f64>().unwrap();
        let last = record["seconds"]["samples"][5].as_f64().unwrap();
        let parts = row.keys().filter(|name| name.contains("time_split")).map(|name| number(name));
        let by_rate = number("metrics.bytes") / number("metrics.rate") / 1e9;
        for time in [number("median_seconds"), parts.sum(), by_rate] {
            assert!((time / last - 1.0).abs() < 1e-6, "{row:?}");
        }
        assert_eq!(row["ci95_low"], "");
    }
}

#[test]
fn the_files_of_a_released_study_match_by_content() {
    let folder = copy_of(RELEASE);
    let solve = |files: &str, output: &str| {
        let rest = format!("--tolerance 1e-8 --threads 1 --repeats 1 --output {output}");
        manycore(&folder, &format!("jacobi {files} {rest}")).exits(0);
    };
    solve("--matrix ./a.mtx --rhs input/../b.txt", "respelt");
    let rows = manycore(&folder, "compare input respelt --json --threshold 1e12").exits(0);
    assert_eq!(rows.records().len(), 1);
    fs::write(folder.path().join("b.txt"), "1\n2\n4\n").unwrap();
    solve("--matrix a.mtx --rhs b.txt", "changed");
    manycore(&folder, "compare input changed").refuses("b.txt has changed");
}

#[test]
fn a_released_study_resumes_with_the_visits_that_it_had() {
    let folder = copy_of(RELEASE);
    let study = "jacobi --size 600,700 --iterations 20 --variant sync --threads 1 --budget 0.1s";
    adopt(&folder, "unfinished", study);
    let visits = fs::read_to_string(folder.path().join("unfinished/visits.jsonl")).unwrap();
    let printed = manycore(&folder, &format!("{study} --output unfinished --resume")).exits(0);
    assert!(!printed.stderr.contains("damaged"), "{}", printed.stderr);
    let records = saved(folder.path().join("unfinished"));
    for (record, line) in itertools::zip_eq(&records, &json_lines(visits.trim())[..2]) {
        assert_eq!(record["seconds"]["samples"][0], line[1]["visits"][0]["runs"][0][0]);
    }
}

#[test]
fn snapshots_of_schema_1_load_exactly() {
    for folder in ["schema-1", RELEASE].map(copy_of) {
        let expected = numbers(folder.path().join("bodies.txt"));
        assert_eq!(expected.len(), 5 * 7);
        for format in ["npy", "txt", "csv"] {
            let command =
                format!("generate barnes-hut --bodies bodies.{format} --save {format}.txt");
            manycore(&folder, &command).exits(0);
            assert_eq!(numbers(folder.path().join(format!("{format}.txt"))), expected);
        }
    }
}

#[test]
fn released_matrices_load_exactly() {
    let folder = copy_of(RELEASE);
    fs::write(folder.path().join("one.txt"), "1 0 0\n0 1 0\n0 0 1\n").unwrap();
    for format in ["mtx", "npy", "csv"] {
        let files = format!("--a square.{format} --b one.txt --save {format}.txt");
        manycore(&folder, &format!("strassen {files} --threads 1 --repeats 1")).exits(0);
        let expected = [17.0, -8.0, 1.0, -8.0, 18.0, -8.0, 1.0, -8.0, 17.0];
        assert_eq!(numbers(folder.path().join(format!("{format}.txt"))), expected);
    }
}

/// Cargo runs them as tests. To show something new, add an example.
#[test]
fn released_examples_are_unchanged() {
    let checksums = [
        ("product", 0x5fe8bcd0),
        ("simulation", 0xaa4ea714),
        ("solve", 0x737e4fb6),
        ("team", 0xb4bd51d9),
    ];
    for (name, released) in checksums {
        let mut checksum = flate2::Crc::new();
        checksum.update(&fs::read(format!("examples/{name}.rs")).unwrap());
        assert_eq!(checksum.sum(), released, "{name}");
    }
}

/// Arguments are parsed in order, so `--help` succeeds only after all before it have.
#[test]
fn released_flags_are_accepted() {
    let flags = fs::read_to_string("tests/stored/flags.txt").unwrap();
    let lines = Vec::from_iter(flags.lines().filter(|line| !line.starts_with('#')));
    assert!(lines.len() > 50);
    for line in lines {
        manycore(".", &format!("{line} --help")).exits(0);
    }
    for altered in ["jacobi --storage thin", "jacobi --stowage dense", "jacobi --json yes"] {
        manycore(".", &format!("{altered} --help")).exits(2);
    }
}
