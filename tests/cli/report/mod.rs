//! `manycore report`, on fixtures. The pages stay in `target/tmp/fixtures`, to be looked at.

mod compare;
mod fixture;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use self::fixture::{machine, record, suite};
use crate::common::{Ends, manycore};

fn save(name: &str, machine: &Value, records: &[Value]) -> PathBuf {
    fixture::save(&Path::new(env!("CARGO_TARGET_TMPDIR")).join("fixtures"), name, machine, records)
}

/// The page, and the words in each chart, which must be well-formed and have finite coordinates.
fn report(runs: &[&Path]) -> (String, BTreeMap<String, String>) {
    let charts = tempfile::tempdir().unwrap();
    manycore(".", "report").args(runs).arg("--charts").arg(charts.path()).exits(0);
    let words = |entry: std::io::Result<fs::DirEntry>| {
        let (path, name) = entry.map(|entry| (entry.path(), entry.file_name())).unwrap();
        let svg = fs::read_to_string(path).unwrap();
        let tree = roxmltree::Document::parse(&svg).unwrap();
        let mut values = tree.descendants().flat_map(|node| node.attributes()).map(|a| a.value());
        assert!(!values.any(|value| value.contains("NaN") || value.contains("inf")), "{name:?}");
        let words = tree
            .descendants()
            .filter(|node| node.has_tag_name("text"))
            .filter_map(|node| node.text());
        (name.into_string().unwrap(), Vec::from_iter(words).join("|"))
    };
    let page = fs::read_to_string(runs[0].join("report.html")).unwrap();
    (page, fs::read_dir(charts.path()).unwrap().map(words).collect())
}

#[test]
fn a_suite_gets_its_charts_on_two_and_on_256_threads() {
    let expected = "speed-up-of-each-benchmark roofline strassen-speed-up strassen-rate-by-size \
        strassen-rate-by-level strassen-error-by-level jacobi-waiting-by-threads jacobi-convergence \
        barnes-hut-phases barnes-hut-imbalance-of-work barnes-hut-work-of-each-thread-static \
        barnes-hut-bodies barrier-cost";
    for cpus in [2, 256] {
        let (page, charts) =
            report(&[&save(&format!("fixture-{cpus}"), &machine(cpus), &suite(cpus))]);
        for name in expected.split(' ') {
            assert!(charts.contains_key(&format!("{name}.svg")), "{cpus} CPUs: no {name}");
        }
        // On two CPUs these would compare nothing.
        for name in
            ["placements", "jacobi-placement", "strassen-efficiency", "latency-between-cpus"]
        {
            assert_eq!(charts.contains_key(&format!("{name}.svg")), cpus > 2, "{name}");
        }
        let order =
            ["<h2>Advice", "<table>", "share of the best", "<h2>Findings", "export OMP_NUM"];
        assert!(order.map(|words| page.find(words).expect(words)).is_sorted());
        assert_eq!(page.contains("which give the same CPUs here"), cpus == 2);
        assert_eq!(page.contains("the threads share 128 cores"), cpus > 2);
        assert!(
            ["published (another machine)", "1.33×", "Fatayer"]
                .iter()
                .all(|words| page.contains(words))
        );
        assert!(
            ["<script", "<link", "src=", "url(", "href=\"h"]
                .iter()
                .all(|fetch| !page.contains(fetch))
        );
        assert!(page.len() < 3_000_000);
    }
}

#[test]
fn folders_overlay_even_when_their_names_are_equal() {
    let [large, small] = [("a/fixture", 256), ("b/fixture", 2)]
        .map(|(name, cpus)| save(name, &machine(cpus), &suite(cpus)));
    let (_, charts) = report(&[&large, &small]);
    assert!(charts["jacobi-speed-up.svg"].contains("|a/fixture, sync|b/fixture, sync|"));
    assert!(!small.join("report.html").exists());
}

#[test]
fn an_unknown_benchmark_is_charted_and_its_names_stay_text() {
    let name = "../</svg><b a=\"'>&amp;\u{1b}";
    let mut records =
        [record(name, name, 1, 2.0), record(name, name, 2, 1.0), record(name, "x", 2, 3.0)];
    records.iter_mut().for_each(|record| record["params"]["input"] = json!(name));
    let mut machine = machine(2);
    (machine["cpu"], machine["warnings"]) = (json!(name), json!([name]));
    let (page, charts) =
        report(&[&save("<b a>", &machine, &records), &save("other", &machine, &records)]);
    assert!(!page.contains("<b a") && !page.contains('\u{1b}') && page.contains("as fast as"));
    assert!(
        charts["svg-b-a-amp-speed-up.svg"].starts_with("../</svg><b a=\"'>&amp;\u{fffd}: speed-up")
    );
}

#[test]
fn odd_values_in_records_break_nothing() {
    fn replace_numbers(value: &mut Value, with: &Value) {
        match value {
            Value::Number(_) => *value = with.clone(),
            Value::Array(items) => items.iter_mut().for_each(|item| replace_numbers(item, with)),
            Value::Object(fields) => {
                fields.values_mut().for_each(|item| replace_numbers(item, with))
            }
            _ => {}
        }
    }
    for odd in
        [json!(0), json!(-1), json!(1e308), json!(5e-324), json!(null), json!("x"), json!([])]
    {
        let mut records = suite(2);
        for record in &mut records {
            replace_numbers(&mut record["metrics"], &odd);
            if odd.is_number() {
                replace_numbers(&mut record["seconds"], &odd);
            } else {
                record["seconds"]["samples"] = json!([]);
            }
        }
        let (page, _) = report(&[&save("odd", &json!({"schema": 1}), &records)]);
        assert!(page.contains("All results"), "{odd}");
    }
}

#[test]
fn a_folder_without_results_is_refused() {
    let empty = tempfile::tempdir().unwrap();
    manycore(".", "report").arg(empty.path()).refuses("results.jsonl");
}
