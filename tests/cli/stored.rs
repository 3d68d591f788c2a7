//! Files that a release wrote must open in every later one. Those under `tests/stored` never change.

use std::fs;
use std::path::Path;

use tempfile::{TempDir, tempdir};

use crate::common::{Ends, manycore, numbers, saved};

fn copy_of(version: &str) -> TempDir {
    let (stored, copy) = (Path::new("tests/stored").join(version), tempdir().unwrap());
    for file in fs::read_dir(stored).unwrap().map(Result::unwrap) {
        fs::copy(file.path(), copy.path().join(file.file_name())).unwrap();
    }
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
fn snapshots_of_schema_1_load_exactly() {
    let folder = copy_of("schema-1");
    let expected = numbers(folder.path().join("bodies.txt"));
    assert_eq!(expected.len(), 5 * 7);
    for format in ["npy", "txt", "csv"] {
        let command = format!("generate barnes-hut --bodies bodies.{format} --save {format}.txt");
        manycore(&folder, &command).exits(0);
        assert_eq!(numbers(folder.path().join(format!("{format}.txt"))), expected);
    }
}
