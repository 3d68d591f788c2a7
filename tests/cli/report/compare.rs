//! `manycore compare`.

use serde_json::{Value, json};

use super::fixture::{machine, record, save};
use crate::common::{Ends, manycore};

/// The exit code, standard output and standard error, with the new run on `cpus` CPUs and the old on 2.
fn compare(old: &[Value], new: &[Value], cpus: usize, options: &[&str]) -> (i32, String, String) {
    let folder = tempfile::tempdir().unwrap();
    let runs = [
        save(folder.path(), "old", &machine(2), old),
        save(folder.path(), "new", &machine(cpus), new),
    ];
    let output = manycore(".", "compare").args(runs).args(options).output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    (output.status.code().unwrap(), out, err)
}

fn case(variant: &str, seconds: f64) -> Value {
    record("sort", variant, 2, seconds)
}

fn altered(mut case: Value, field: &str, value: Value) -> Value {
    *case.pointer_mut(field).unwrap() = value;
    case
}

#[test]
fn one_slowdown_among_forty_cases_fails_the_gate() {
    let old = Vec::from_iter((0..40).map(|n| case(&format!("v{n}"), 1.0)));
    let (code, table, warnings) = compare(&old, &old, 2, &["--threshold", "0"]);
    assert!(
        code == 0 && table.ends_with("no clear change: 40\n") && warnings.is_empty(),
        "{table}"
    );

    let mut new = old.clone();
    new[7] = case("v7", 1.1);
    new.reverse();
    let (code, table, _) = compare(&old, &new, 2, &[]);
    let row = table.lines().find(|line| line.contains("v7")).unwrap();
    assert!(code == 1 && row.contains("1.100") && row.ends_with("REGRESSION"), "{table}");
    assert_eq!(compare(&old, &new, 2, &["--threshold", "15%"]).0, 0);
    assert_eq!(compare(&new, &old, 2, &[]).0, 0);
}

#[test]
fn an_inconclusive_change_passes_the_gate_and_says_what_would_settle_it() {
    let [old, new] = [(1.0, 10.0), (1.3, 8.0)].map(|(seconds, memory)| {
        let mut case = case("a", seconds);
        case["metrics"]["yardstick"] =
            json!({"arithmetic": 1, "scalar": 1, "cache": 1, "memory": memory});
        [case]
    });
    let (code, table, _) = compare(&old, &new, 2, &[]);
    assert!(code == 0 && table.contains("Run old and new again"), "{table}");
    assert!(compare(&old, &new, 2, &["--json"]).1.contains(r#""verdict":"inconclusive""#));
    assert_eq!(compare(&old, &new, 2, &["--strict"]).0, 1);
    assert_eq!(compare(&old, &new, 2, &["--strict", "--threshold", "40"]).0, 0);
    assert_eq!(compare(&new, &old, 2, &["--strict"]).0, 0);
}

#[test]
fn every_case_is_accounted_for() {
    let failed = |variant| altered(case(variant, 0.1), "/check/passed", json!(false));
    let brief = altered(case("d", 9.0), "/seconds/samples", json!([9.0]));
    let old = [case("a", 2.0), case("b", 1.0), failed("c"), case("d", 1.0), case("gone", 1.0)];
    let new = [case("a", 1.0), failed("b"), case("c", 1.0), brief, case("added", 1.0)];
    let (code, lines, _) = compare(&old, &new, 2, &["--json"]);
    let rows =
        Vec::from_iter(lines.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()));
    let verdicts = Vec::from_iter(rows.iter().map(|row| row["verdict"].as_str().unwrap()));
    let expected =
        "faster new-check-failed old-check-failed too-few-samples only-in-new only-in-old";
    assert_eq!((code, verdicts.join(" ").as_str()), (1, expected));
    assert_eq!((&rows[0]["ratio"], &rows[1]["ratio"]), (&json!(0.5), &Value::Null));
}

#[test]
fn another_machine_is_matched_and_named() {
    let mut old = case("a", 1.0);
    old["same_as"] = json!(["compact"]);
    let new =
        altered(altered(case("a", 1.0), "/isa", json!("neon")), "/affinity", json!("compact"));
    let (code, _, warnings) = compare(&[old], &[new], 8, &[]);
    assert_eq!(code, 0);
    assert!(
        warnings.contains("the machines differ: topology was")
            && warnings.contains("instruction set")
    );
}

#[test]
fn nothing_in_common_and_bad_thresholds_are_refused() {
    let runs = [case("a", 1.0)];
    let (code, _, error) = compare(&runs, &[case("b", 1.0)], 2, &[]);
    assert!(code == 2 && error.contains("no case in common"));
    for threshold in ["--threshold=-1", "--threshold=nan", "--threshold=inf", "--threshold=5x"] {
        let (code, _, error) = compare(&runs, &runs, 2, &[threshold]);
        assert!(code == 2 && error.contains("percentage"), "{threshold}");
    }
}

#[test]
fn a_strict_gate_fails_on_a_missing_case_and_not_on_an_added_one() {
    let both = [case("a", 1.0), case("b", 1.0)];
    assert_eq!(compare(&both, &both[..1], 2, &[]).0, 0);
    let (code, _, reason) = compare(&both, &both[..1], 2, &["--strict"]);
    assert!(code == 1 && reason.contains("missing cases"), "{reason}");
    assert_eq!(compare(&both[..1], &both, 2, &["--strict"]).0, 0);
}

#[test]
fn another_plan_is_named() {
    let [old, new] =
        [json!({"levels": 2}), json!({"levels": 3, "breadth_first_levels": 0})].map(|plan| {
            let mut case = record("strassen", "fused", 2, 1.0);
            case["metrics"] = plan;
            [case]
        });
    let (code, table, _) = compare(&old, &new, 2, &[]);
    assert!(code == 0 && table.contains("no clear change; other plan"), "{table}");
    assert!(table.contains("levels was 2 and is 3."), "{table}");
    let changes = |new| {
        let line = compare(&old, new, 2, &["--json"]).1;
        serde_json::from_str::<Value>(&line).unwrap()["plan_changes"].take()
    };
    assert_eq!(changes(&new), json!({"levels": {"old": 2, "new": 3}}));
    assert_eq!(changes(&old), Value::Null);
}

#[test]
fn a_file_matches_under_any_path_until_it_changes() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
    let solve = |matrix: &str, records: &str| {
        let command = format!("jacobi --matrix {matrix} --threads 1 --repeats 1 --json");
        write(records, &manycore(&folder, &command).exits(0).stdout);
    };
    write("a.txt", "4 1\n1 3\n");
    solve("a.txt", "old.jsonl");
    solve("./a.txt", "respelt.jsonl");
    write("a.txt", "4 1\n1 5\n");
    solve("a.txt", "changed.jsonl");
    manycore(&folder, "compare old.jsonl respelt.jsonl --strict").exits(0);
    manycore(&folder, "compare old.jsonl changed.jsonl").refuses("a.txt has changed");
}
