//! `manycore layout`, end to end.

use crate::common::{Ends, manycore, numbers};

#[test]
fn all_variants_save_the_same_values_on_any_number_of_threads() {
    let folder = tempfile::tempdir().unwrap();
    let saved = ["raw --threads 1", "unknown-major --threads 2", "property-major --threads 240"]
        .map(|case| {
            let problem = "layout --size 150 --components 11 --steps 7 --repeats 2 --save y.txt";
            manycore(&folder, &format!("{problem} --variant {case}")).exits(0);
            numbers(folder.path().join("y.txt"))
        });
    assert_eq!(saved[0].len(), 150 * 11);
    assert!(saved[0] == saved[1] && saved[0] == saved[2]);
}

#[test]
fn the_simulator_finds_a_page_for_each_component_in_property_major_order() {
    let arguments =
        "layout --size 2000 --steps 2 --repeats 1 --variant all --simulate-cache o2 --json";
    let records = manycore(".", arguments).exits(0).records();
    let misses = |variant: &str| {
        let record = records.iter().find(|record| record["variant"] == variant).unwrap();
        record["metrics"]["misses"]["tlb"].as_u64().unwrap()
    };
    // 1.6 MB are 196 pages. The hundred pages of one particle overflow the TLB's 64 entries.
    assert!((196..210).contains(&misses("raw")) && (196..210).contains(&misses("unknown-major")));
    assert!(misses("property-major") >= 2000 * 100);
}

#[test]
fn impossible_problems_are_refused() {
    manycore(".", "layout --components 201").refuses("the limit is 200");
    manycore(".", "layout --steps 0").refuses("--steps");
    manycore(".", "layout --size 1e15").refuses("of memory");
}
