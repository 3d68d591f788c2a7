//! The mesh scatter across ranks, against one process.

use tempfile::tempdir;

use super::{ONCE, assert_agrees, assert_refused, mpirun};
use crate::common::Ends;

#[test]
fn saved_sums_agree_with_one_process() {
    let arguments = "scatter --size 3000 --sweeps 2 --variant hilbert+lexicographic";
    let records = assert_agrees(tempdir().unwrap().path(), arguments);
    let cut = |at: usize| records[at]["metrics"]["edge_cut"].as_u64().unwrap();
    // A straight cut through the 54 columns meets 108 edges, and eight strips would need seven.
    assert!(
        (80..160).contains(&cut(1)) && (cut(1)..600).contains(&cut(4)),
        "{} {}",
        cut(1),
        cut(4)
    );
}

#[test]
fn every_order_works_on_ranks_with_few_nodes_or_none() {
    let arguments = format!("scatter {ONCE} --size 1,3,200 --sweeps 1 --variant all --threads 2");
    let records = mpirun(4, ".", &arguments).exits(0).records();
    let triangles = records.iter().filter(|record| record["params"]["size"] == 3);
    let cuts: Vec<_> = triangles.map(|record| &record["metrics"]).collect();
    assert!(!cuts.is_empty() && cuts.iter().all(|metrics| metrics["edge_cut"] == metrics["edges"]));
}

#[test]
fn a_graph_without_coordinates_is_cut_between_its_components() {
    let folder = tempdir().unwrap();
    let ring = |node: usize| format!("{} {}\n", (node + 2) % 200 + 1, (node + 198) % 200 + 1);
    let rings = "200 200\n".to_owned() + &(0..200).map(ring).collect::<String>();
    std::fs::write(folder.path().join("rings.graph"), rings).unwrap();
    let scatter =
        |options| mpirun(2, &folder, &format!("scatter {ONCE} --mesh rings.graph {options}"));
    let records = scatter("--variant rcm+lexicographic").exits(0).records();
    // In the order of the nodes, four edges would be cut.
    assert_eq!(records[0]["metrics"]["edge_cut"], 0);
    assert_refused(scatter("--variant none+none --simulate-cache o2"), "--simulate-cache");
}
