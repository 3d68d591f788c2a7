//! `topology`, `place` and the probes.

use std::process::Command;

use serde_json::{Value, json};

use crate::common::{self, Ends};

fn manycore(arguments: &str) -> Command {
    common::manycore(".", arguments)
}

fn lines(command: &mut Command) -> Vec<Value> {
    command.arg("--json").exits(0).records()
}

#[test]
fn place_gives_a_line_for_each_case() {
    let cases = lines(&mut manycore("place --topology phi --threads 3 --affinity scatter,none"));
    let scatter = json!({ "affinity": "scatter", "threads": 3, "cpus": [1, 5, 9] });
    assert_eq!(cases, [scatter, json!({ "affinity": "none", "threads": 3, "cpus": [] })]);
}

#[test]
fn place_draws_idle_and_shared_cpus() {
    let text = manycore("place --topology phi --cpus 1,6 --threads 3").exits(0).stdout;
    assert!(text.contains("explicit: 3 threads on 2 of 60 cores, oversubscribed"), "{text}");
    assert!(text.contains("\n[0+1   .   .   .] [  .   1   .   .] [  .   ."), "{text}");
}

#[test]
fn the_environment_gives_the_defaults() {
    let mut place = manycore("place --topology phi");
    place.env("OMP_NUM_THREADS", "4").env("KMP_HW_SUBSET", "2c,2t");
    place.env("KMP_AFFINITY", "granularity=core,compact");
    assert_eq!(lines(&mut place)[0]["cpus"], json!([1, 2, 5, 6]));
    let warnings = place.exits(0).stderr;
    assert!(warnings.contains("`granularity=core` in KMP_AFFINITY is ignored"), "{warnings}");
}

#[test]
fn what_the_machine_lacks_is_refused() {
    manycore("place --topology phi --cpus 240").refuses("CPU 240");
    manycore("place --topology phi --subset 61c").refuses("61 cores");
    manycore("topology --topology absent.xml").refuses("absent.xml");
}

#[test]
#[cfg(target_os = "linux")]
fn the_inherited_mask_bounds_the_topology_and_the_team() {
    let cpus = lines(&mut manycore("topology")).remove(0)["cpus"].take();
    let id = &cpus.as_array().unwrap().last().unwrap()["id"];
    let confined = |arguments: &str| {
        let mut taskset = Command::new("taskset");
        taskset.env_remove("KMP_AFFINITY").env_remove("KMP_HW_SUBSET");
        taskset.args(["-c", &id.to_string(), env!("CARGO_BIN_EXE_manycore")]);
        lines(taskset.args(arguments.split(' '))).remove(0)
    };
    assert_eq!(confined("topology")["cores"], 1);
    assert_eq!(confined("latency --threads 2 --repeats 1")["cpus"], json!([id, id]));
}

#[test]
fn the_probes_give_checked_rates() {
    for (probe, unit) in [
        ("fma --variant f64,f32 --size 1000", "GFLOP/s"),
        ("bandwidth --variant read,triad --size 3M", "GB/s"),
        ("barrier --variant barrier,region --size 100", "M/s"),
    ] {
        let records = lines(&mut manycore(&format!("{probe} --threads 3 --repeats 1 --warmup 0")));
        assert_eq!(records.len(), 2);
        for record in records {
            assert_eq!(record["check"]["passed"], true);
            assert_eq!(record["metrics"]["rate_unit"], unit);
            assert!(record["metrics"]["rate"].as_f64().unwrap() > 0.0);
        }
    }
}

#[test]
fn a_cache_that_the_machine_lacks_is_not_measured() {
    let on_phi = "cache --simulate phi --size 1 --threads 1 --repeats 1 --variant";
    let records = lines(&mut manycore(&format!("{on_phi} all")));
    assert!(records.iter().map(|record| &record["variant"]).eq(["l1", "l2"]));
    manycore(&format!("{on_phi} l3")).refuses("no L3 cache");
}

#[test]
#[cfg(feature = "hwloc")]
fn no_size_is_assumed_for_an_unknown_cache() {
    let bare = [("HWLOC_SYNTHETIC", "core:256 pu:1"), ("HWLOC_THISSYSTEM", "1")];
    manycore("cache --variant all").envs(bare).refuses("no L1 cache, or none of a known size");
    let mut place = manycore("place --places ll_caches --threads 2");
    place.args(["--topology", "pack:2 core:4 pu:1", "--bind", "close"]);
    assert_eq!(lines(&mut place)[0]["cpus"], json!([0, 4]));
}

#[test]
fn the_latency_map_has_a_figure_for_each_pair() {
    let metrics =
        lines(&mut manycore("latency --size 100 --repeats 1")).remove(0)["metrics"].take();
    let map: Vec<Vec<Option<f64>>> =
        serde_json::from_value(metrics["latency_nanoseconds"].clone()).unwrap();
    assert_eq!(map.len(), metrics["latency_cpus"].as_array().unwrap().len());
    for (from, to) in itertools::iproduct!(0..map.len(), 0..map.len()) {
        assert_eq!(map[from][to].is_some_and(|nanoseconds| nanoseconds > 0.0), from != to);
    }
}
