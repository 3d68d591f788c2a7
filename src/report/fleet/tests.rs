use serde_json::{Value, json};
use statrs::distribution::{ContinuousCDF, Normal};

use crate::data::random::Stream;
use crate::record::{Machine, Saved};
use crate::report::fixture::{record, reporter};

const CASES: [(&str, &str); 7] = [
    ("fma", "f64"),
    ("bandwidth", "read"),
    ("barrier", "barrier"),
    ("cache", "l2"),
    ("strassen", "fused"),
    ("jacobi", "relaxed"),
    ("barnes-hut", "costzones"),
];

/// Nodes that differ by 2% in each benchmark, with 2% more in each case. `slowdown` takes a node
/// and a benchmark, and slows the node's yardstick alike.
fn fleet(nodes: usize, seed: u64, slowdown: impl Fn(usize, &str) -> f64) -> Vec<Saved> {
    let (mut stream, normal) = (Stream::new(seed, 0), Normal::new(1.0, 0.02).unwrap());
    let mut noise = || normal.inverse_cdf(stream.uniform());
    let node = |node| {
        let records = CASES.into_iter().flat_map(|(benchmark, variant)| {
            let own = noise() * slowdown(node, benchmark);
            [2, 4, 8].map(|threads| {
                record(benchmark, variant, threads, 1.0).visited(&[(own * noise(), 1.0 / own); 3])
            })
        });
        let (records, label) = (records.collect(), format!("n{node:02}"));
        Saved { machine: Some(Machine::default()), records, label }
    };
    (0..nodes).map(node).collect()
}

fn found(runs: &[Saved], kind: &str) -> Vec<Value> {
    let lines = reporter().report(runs).json();
    let findings = lines.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    findings.filter(|finding| finding["kind"] == kind).collect()
}

fn slow_nodes(runs: &[Saved]) -> Vec<Value> {
    found(runs, "slow-node").iter().map(|finding| finding["folder"].clone()).collect()
}

#[test]
fn one_slow_node_of_twelve_is_found_and_sound_fleets_pass() {
    let slow = |node, _: &str| if node == 7 { 1.15 } else { 1.0 };
    let hits = (0..40).filter(|&seed| slow_nodes(&fleet(12, seed, slow)) == ["n07"]).count();
    let alarms =
        (0..40).filter(|&seed| !slow_nodes(&fleet(12, seed, |_, _| 1.0)).is_empty()).count();
    assert!(hits >= 38 && alarms <= 2, "{hits} found, {alarms} false alarms");
}

#[test]
fn each_slow_node_is_named_with_what_it_is_slow_in() {
    let runs = fleet(20, 1, |node, benchmark| match (node, benchmark) {
        (3 | 4, "bandwidth") | (9, "barrier") => 1.3,
        (11, _) => 0.7,
        _ => 1.0,
    });
    let named = found(&runs, "slow-node")
        .into_iter()
        .map(|one| json!([one["folder"], one["aspects"]]).to_string());
    let expected = [r#"["n03",["memory"]]"#, r#"["n04",["memory"]]"#, r#"["n09",["signals"]]"#];
    assert_eq!(itertools::sorted(named).as_slice(), expected);
    assert_eq!(found(&runs, "fleet")[0]["ranking"][0]["folder"], "n11");
    // The rest of the report is that of one node.
    let advice = found(&runs, "advice");
    assert!(advice.len() == 3 && advice.iter().all(|one| one["folder"] == advice[0]["folder"]));
    assert!(
        reporter().report(&runs).charts().len() <= 1 + reporter().report(&runs[..1]).charts().len()
    );
}

#[test]
fn a_node_that_is_set_up_otherwise_or_fails_a_check_is_named() {
    let mut runs = fleet(5, 1, |node, _| if node < 2 { 1.06 } else { 1.0 });
    runs[0].machine.as_mut().unwrap().governor = Some("powersave".into());
    runs[1].records[0] = runs[1].records[0].clone().failed();
    assert_eq!(found(&runs, "unlike-node")[0]["folder"], "n00");
    assert_eq!(found(&runs, "failed-check")[0]["folder"], "n01");
}

#[test]
fn other_machines_or_other_studies_make_no_fleet() {
    assert!(found(&fleet(2, 1, |_, _| 1.0), "fleet").is_empty());
    let [mut machines, mut studies] = [1, 2].map(|seed| fleet(3, seed, |_, _| 1.0));
    assert_eq!(found(&machines, "fleet").len(), 1);
    machines[0].machine.as_mut().unwrap().cpu = "another".into();
    studies[0].records.iter_mut().for_each(|record| record.params["size"] = 7.into());
    assert!(found(&machines, "fleet").is_empty() && found(&studies, "fleet").is_empty());
}
