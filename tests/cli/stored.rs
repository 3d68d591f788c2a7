//! What worked with a release must work with every later one. Samples under `tests/stored` never change.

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
