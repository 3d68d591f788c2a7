use std::fs;
use std::path::Path;

use anyhow::Result;
use tempfile::{TempDir, tempdir};

use super::fake::*;
use crate::harness::plan::Case;
use crate::harness::store::Store;
use crate::record::{Machine, Saved, Settings};

fn open(folder: &Path, cases: &[Case]) -> Result<Store> {
    Store::open(folder, true, Machine::default(), &Settings::default(), cases)
}

fn fault<T>(result: Result<T>) -> String {
    format!("{:#}", result.err().expect("a refusal"))
}

/// A folder with the results of the cases `a`, which did not converge, and `b`.
fn finished() -> (TempDir, Vec<Case>) {
    let (world, folder) = (World::new(), tempdir().unwrap());
    let diverging = world.fake("a", &[1.0]).with(|fake| fake.converges = false);
    let cases = exactly(1, 0, [diverging, world.fake("b", &[1.0])]);
    world.run(&cases, Some(open(folder.path(), &cases).unwrap()), |_| ());
    (folder, cases)
}

#[test]
fn a_file_cut_anywhere_resumes_to_the_same_results() {
    let (folder, cases) = finished();
    let file = folder.path().join("results.jsonl");
    let whole = fs::read(&file).unwrap();
    let first = whole.iter().position(|&byte| byte == b'\n').unwrap();
    let variants = |path| Saved::load(path, |_| ()).unwrap().records.into_iter().map(|r| r.variant);
    for length in [0, 1, first - 1, first, first + 1, first + 40, whole.len() - 1, whole.len()] {
        fs::write(&file, &whole[..length]).unwrap();
        let outcome = World::new().run(&cases, Some(open(folder.path(), &cases).unwrap()), |_| ());
        assert_eq!(variants(&file).collect::<Vec<_>>(), ["a", "b"], "cut at {length}");
        assert_eq!(outcome.code(), 3, "saved cases count towards the exit code");
    }
}

#[test]
fn a_damaged_line_is_refused_and_kept() {
    let (folder, cases) = finished();
    let file = folder.path().join("results.jsonl");
    let damaged = fs::read_to_string(&file).unwrap().replacen("\"check\"", "\"che", 1);
    fs::write(&file, &damaged).unwrap();
    assert!(fault(open(folder.path(), &cases)).contains("results.jsonl, line 1"));
    assert_eq!(fs::read_to_string(&file).unwrap(), damaged);
}

#[test]
fn a_folder_has_one_writer() {
    let (folder, cases) = finished();
    let _first = open(folder.path(), &cases).unwrap();
    assert!(fault(open(folder.path(), &cases)).contains("another manycore is writing"));
}

#[test]
fn a_changed_input_is_refused() {
    let (world, folder) = (World::new(), tempdir().unwrap());
    let cases = exactly(1, 0, [world.fake("a", &[1.0])]);
    let open_with = |contents: &str| {
        let (input, mut settings) = (folder.path().join("a.mtx"), Settings::default());
        fs::write(&input, contents)?;
        settings.add_input(&input)?;
        Store::open(folder.path(), true, Machine::default(), &settings, &cases)
    };
    world.run(&cases, Some(open_with("1 2").unwrap()), |_| ());
    assert!(fault(open_with("1 3")).contains("a.mtx has changed"));
    assert_eq!(open_with("1 2").unwrap().records().len(), 1);
}

/// The least that a schema 1 record holds, and a field from the future. This must always load.
const FIRST_SCHEMA: &str = r#"{"schema": 1, "benchmark": "jacobi", "variant": "relaxed",
    "params": {"size": 7680}, "threads": 2, "affinity": "scatter", "cpus": [0, 1], "isa": "avx512",
    "seconds": {"samples": [1.5], "median": 1.5, "min": 1.5, "ci95": null}, "ranks": 4,
    "check": {"passed": true, "error": 2e-16, "tolerance": 1e-12}, "metrics": {}}"#;

#[test]
fn the_first_schema_loads_and_a_newer_one_is_refused() {
    let folder = tempdir().unwrap();
    let load = |text: String| {
        fs::write(folder.path().join("old.jsonl"), text)?;
        Saved::load(&folder.path().join("old.jsonl"), |_| ())
    };
    let line = FIRST_SCHEMA.replace('\n', "");
    let saved = load(format!("\u{feff}{line}\r\n\r\n{line}\r\n{}", &line[..50])).unwrap();
    assert_eq!((saved.records.len(), &saved.label[..], saved.machine), (2, "old", None));
    assert!(fault(load(r#"{"schema": 2}"#.to_owned())).contains("schema 2"));
    assert!(fault(load("a,b\n".to_owned())).contains("line 1: not a manycore result"));
    assert!(fault(load(String::new())).contains("holds no results"));
}

#[test]
fn no_field_of_schema_1_is_lost() {
    for folder in ["schema-1", "schema-1-3fa7a43/smoke", "schema-1-3fa7a43/input"] {
        assert_no_field_is_lost(&Path::new("tests/stored").join(folder));
    }
}

fn assert_no_field_is_lost(folder: &Path) {
    let (saved, text) = (Saved::load(folder, |_| ()).unwrap(), |name| {
        fs::read_to_string(folder.join(name)).unwrap()
    });
    let assert_kept = |stored: &str, loaded: serde_json::Value| {
        let stored: crate::record::Fields = serde_json::from_str(stored).unwrap();
        stored.iter().for_each(|(name, value)| assert_eq!(&loaded[name], value, "{name}"));
    };
    assert_kept(&text("machine.json"), serde_json::json!(saved.machine));
    for (line, record) in itertools::zip_eq(text("results.jsonl").lines(), &saved.records) {
        assert_kept(line, serde_json::json!(record));
    }
}
