//! `moldyn`, `sph` and `scatter`, and the cache simulator under them.

use std::fs;

use serde_json::Value;
use tempfile::tempdir;

use crate::common::{Ends, manycore, numbers};

const ONCE: &str = "--repeats 1 --warmup 0 --json";
const SQUARE: &str = "4 4\n2 4\n1 3\n2 4\n1 3\n";

fn records(arguments: &str) -> Vec<Value> {
    manycore(".", &format!("{arguments} {ONCE}")).exits(0).records()
}

#[test]
fn saved_results_are_in_the_inputs_order() {
    let folder = tempdir().unwrap();
    for (benchmark, columns) in [("moldyn", 6), ("sph", 10), ("scatter", 3)] {
        let [plain, ordered] = ["none+none --threads 1", "rcm+hilbert --threads 7"].map(|case| {
            let arguments =
                format!("{benchmark} --size 300 --steps 2 --variant {case} --save out.txt {ONCE}");
            manycore(&folder, &arguments).exits(0);
            numbers(folder.path().join("out.txt"))
        });
        assert_eq!([plain.len(), ordered.len()], [300 * columns; 2]);
        assert!(plain.iter().zip(ordered).all(|(a, b)| (a - b).abs() < 1e-10), "{benchmark}");
    }
}

#[test]
fn published_stands_for_the_baseline_and_seven_orders() {
    let records = records("moldyn --size 200 --steps 1 --variant published,none+none");
    assert_eq!(records.len(), 8);
    for record in &records {
        assert_eq!(record["metrics"]["pairs"], records[0]["metrics"]["pairs"]);
        assert_eq!(
            record["metrics"]["reorder_seconds"].is_number(),
            record["variant"] != "none+none"
        );
        assert!(record["metrics"].get("misses").is_none());
    }
}

#[test]
fn good_orders_have_fewer_simulated_misses_and_the_report_plots_them() {
    let folder = tempdir().unwrap();
    for (problem, poor) in [
        ("moldyn --size 4000", "none"),
        ("sph --size 8000", "none"),
        ("scatter --size 20000", "random"),
    ] {
        let output = &problem[..3];
        let arguments = format!(
            "{problem} --steps 1 --variant {poor}+none,hilbert+hilbert --simulate-cache o2 --output {output} {ONCE}"
        );
        let records = manycore(&folder, &arguments).exits(0).records();
        let misses = |case: usize| records[case]["metrics"]["misses"]["l1"].as_f64().unwrap();
        assert!(
            0.0 < misses(1) && misses(1) < 0.95 * misses(0),
            "{problem}: {} {}",
            misses(0),
            misses(1)
        );

        manycore(&folder, &format!("report {output}")).exits(0);
        let page = fs::read_to_string(folder.path().join(output).join("report.html")).unwrap();
        assert!(page.contains("simulated L1 misses over time") && page.contains("sim. TLB"));
    }
}

#[test]
fn an_order_that_needs_coordinates_says_so() {
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("square.graph"), SQUARE).unwrap();
    fs::write(folder.path().join("square.xy"), "0 0\n1 0\n1 1\n0 1\n").unwrap();
    let scatter =
        |options| manycore(&folder, &format!("scatter --mesh square.graph {options} {ONCE}"));
    for variant in ["morton+none", "none+hilbert"] {
        scatter(format!("--variant {variant}")).refuses(&format!("{variant} needs coordinates"));
    }
    let all = scatter("--variant all".into()).exits(0);
    assert!(all.stderr.contains("need coordinates"), "{}", all.stderr);
    assert_eq!(all.records().len(), 12);
    assert_eq!(
        scatter("--variant all --coordinates square.xy".into()).exits(0).records().len(),
        24
    );
}

#[test]
fn a_generated_mesh_gives_the_same_sums_from_its_file() {
    let folder = tempdir().unwrap();
    manycore(&folder, "generate scatter --size 50 --save mesh.msh").exits(0);
    let [generated, read] = ["--size 50", "--mesh mesh.msh"].map(|input| {
        manycore(&folder, &format!("scatter {input} --save sums.txt {ONCE}")).exits(0);
        numbers(folder.path().join("sums.txt"))
    });
    assert_eq!(generated, read);
}

#[test]
#[ignore = "needs MANYCORE_TEST_DATA"]
fn public_meshes_have_their_counts() {
    let folder = std::path::PathBuf::from(std::env::var_os("MANYCORE_TEST_DATA").unwrap());
    let expected: Value =
        serde_json::from_slice(&fs::read(folder.join("expected.json")).unwrap()).unwrap();
    let meshes = Vec::from_iter(
        expected["files"].as_array().unwrap().iter().filter(|file| file["nodes"].is_number()),
    );
    assert_eq!(meshes.len(), 4);
    for mesh in meshes {
        let arguments = format!(
            "scatter --mesh {} --variant rcm+blocking {ONCE}",
            mesh["path"].as_str().unwrap()
        );
        let metrics = &manycore(&folder, &arguments).exits(0).records()[0]["metrics"];
        assert_eq!([&metrics["nodes"], &metrics["edges"]], [&mesh["nodes"], &mesh["unique_edges"]]);
    }
}

#[test]
fn sizes_beyond_the_memory_are_refused() {
    for benchmark in ["moldyn", "sph", "scatter", "vortex", "airfoil"] {
        manycore(".", &format!("{benchmark} --size 1e18")).refuses("of memory");
    }
}

#[test]
fn sorting_the_bodies_saves_simulated_misses_in_every_walk() {
    let records = records(
        "barnes-hut --size 1500 --steps 0 --walk group,body,tiled,pool --sort on,off --simulate-cache o2",
    );
    let misses = Vec::from_iter(
        records.iter().map(|record| record["metrics"]["misses"]["l1"].as_u64().unwrap()),
    );
    let [group, body, body_off, tiled, tiled_off, pool, pool_off] = misses[..] else {
        panic!("{misses:?}")
    };
    assert!(0 < group && group < body_off, "{misses:?}");
    assert!(body < body_off && tiled < tiled_off && pool < pool_off, "{misses:?}");
}
