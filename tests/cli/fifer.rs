//! The cycle model of the accelerator.

use std::fs;

use itertools::Itertools;
use tempfile::tempdir;

use crate::common::{Ends, manycore};

#[test]
fn every_variant_saves_the_bits_of_the_body_walk() {
    let folder = tempdir().unwrap();
    // The middle of a rod feels no pull, so its bodies walk again.
    let rod: String = (0..201).map(|at| format!("1 {} 0 0 0 0 0\n", at - 100)).collect();
    fs::write(folder.path().join("rod.txt"), rod).unwrap();
    for input in ["--size 300", "--bodies rod.txt --softening 0"] {
        let saved = |command: &str| {
            manycore(&folder, &format!("{command} {input} --save-accelerations a.npy")).exits(0);
            fs::read(folder.path().join("a.npy")).unwrap()
        };
        let expected = saved("barnes-hut --walk body --steps 0 --repeats 1");
        for variant in [
            "core",
            "core-tiled --hardware-threads 3",
            "fifer --pool-size 1",
            "fifer-sorted --pool-size 7",
        ] {
            assert!(saved(&format!("fifer --variant {variant}")) == expected, "{variant}");
        }
    }
}

#[test]
fn cycles_do_not_depend_on_the_threads_and_all_are_accounted_for() {
    let records =
        manycore(".", "fifer --size 400 --variant all --threads 1,5 --json").exits(0).records();
    let counts = |record: &serde_json::Value| {
        ["cycles", "visits", "misses", "switches"].map(|name| record["metrics"][name].to_string())
    };
    assert_eq!((records.len(), records.iter().map(counts).unique().count()), (8, 4));
    assert!(records.iter().map(|record| &record["metrics"]["visits"]).all_equal());
    for metrics in records.iter().map(|record| &record["metrics"]) {
        let spent = metrics["cycles_spent"]
            .as_object()
            .unwrap()
            .values()
            .map(|cycles| cycles.as_u64().unwrap());
        assert_eq!(Some(spent.sum::<u64>() / 4), metrics["cycles"].as_u64());
    }
}

#[test]
fn a_deadlock_and_impossible_machines_are_reported() {
    let fifer = |options: &str| manycore(".", &format!("fifer --size 100 --json {options}"));
    fifer("--variant fifer-sorted --naive-sorter").refuses("deadlock in cycle");
    fifer("--queue-size 100").refuses("--queue-size");
    fifer("--units 0").refuses("--units");
    fifer("--variant published --units 2").refuses("sets the units");
    fifer("--simulate phi").refuses("cannot be simulated");
}

#[test]
fn the_report_sets_the_table_and_the_curve_beside_the_published_figures() {
    let folder = tempdir().unwrap();
    let table = manycore(&folder, "fifer --size 300 --variant published --output table").exits(0);
    assert_eq!(table.stdout.matches(" ok").count(), 5, "{}", table.stdout);
    manycore(&folder, "fifer --size 200 --units 1 --pool-size 8,64 --output curve").exits(0);
    manycore(&folder, "report table curve").exits(0);
    let page = fs::read_to_string(folder.path().join("table/report.html")).unwrap();
    for words in
        ["Four PEs: modelled", "6.09×", "cycles by pool size", "published best", "cycles went"]
    {
        assert!(page.contains(words), "{words}");
    }
}
