//! `--simulate` and `--trace`. Virtual times follow real CPU times, so these tests look only at
//! what a rate of the model decides.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;

use serde_json::Value;
use tempfile::tempdir;

use crate::common::{Ends, manycore, saved};

const ONCE: &str = "--repeats 1 --warmup 0";

fn record(command: &str) -> Value {
    manycore(".", &format!("{command} {ONCE} --json")).exits(0).records().remove(0)
}

fn seconds(record: &Value) -> f64 {
    record["seconds"]["median"].as_f64().unwrap()
}

#[test]
fn every_benchmark_is_checked_in_virtual_time_and_all_its_time_is_explained() {
    for problem in [
        "strassen --size 70 --variant all --levels 2",
        "jacobi --size 90 --iterations 4 --variant all",
        "jacobi --input poisson3d --size 300 --tolerance 0.1 --variant relaxed,sync,async,direct",
        "barnes-hut --size 700 --steps 1 --variant all",
        "moldyn --size 500 --steps 1",
        "sph --size 300 --steps 1",
        "scatter --size 300",
        "layout --size 200 --steps 1",
        "vortex --size 400 --steps 1",
        "airfoil --size 200 --iterations 3",
        "barrier --size 200 --variant all",
        "fma --size 1000",
    ] {
        let command =
            format!("{problem} --simulate phi --threads 7 --affinity compact {ONCE} --json");
        for record in manycore(".", &command).exits(0).records() {
            assert_eq!(record["simulated"]["machine"], "phi", "{problem}");
            assert_eq!(record["simulated"]["rates"]["core_gflops"], 16.8);
            assert!(record["check"]["passed"] == true && record["oversubscribed"] == false);
            let parts = record["metrics"]["time_split"].as_object().unwrap();
            let sum: f64 = parts.values().map(|part| part.as_f64().unwrap()).sum();
            assert!((sum / seconds(&record) - 1.0).abs() < 1e-6, "{problem}: {parts:?}");
        }
    }
}

#[test]
fn a_simulated_time_is_that_of_the_last_run_and_has_no_interval() {
    let command = "jacobi --size 64 --iterations 3 --simulate phi --threads 4 --repeats 7";
    let record = &manycore(".", &format!("{command} --json")).exits(0).records()[0];
    assert_eq!(record["seconds"]["median"], record["seconds"]["samples"][6]);
    assert!(record["seconds"]["ci95"].is_null());
    let number = |pointer: &str| record.pointer(pointer).unwrap().as_f64().unwrap();
    let parts = record["metrics"]["time_split"].as_object().unwrap().values();
    for time in [
        parts.map(|part| part.as_f64().unwrap()).sum(),
        number("/metrics/bytes") / number("/metrics/rate") / 1e9,
        number("/metrics/busy_seconds/1") + number("/metrics/waiting_seconds/1"),
    ] {
        assert!((time / seconds(record) - 1.0).abs() < 1e-6, "{record}");
    }
    let table = manycore(".", command).exits(0).stdout;
    assert!(!table.contains("95% CI") && !table.contains("raise --repeats"), "{table}");
}

#[test]
fn absurd_rates_are_refused_where_threads_would_poll_for_ever() {
    let solve = format!("jacobi --size 20 --variant async --simulate phi --threads 5 {ONCE}");
    for (rates, remedy) in [
        ("far_latency_ns=1e9,package_latency_ns=1e9", "keep every latency within"),
        ("core_gflops=1e9", "keep every latency within"),
        ("core_throughput=1:0.001", "within a factor of 16"),
    ] {
        manycore(".", &format!("{solve} --rates {rates} --tolerance 1e-6")).refuses(remedy);
        manycore(".", &format!("{solve} --rates {rates}")).exits(0);
    }
    manycore(".", &format!("{solve} --rates package_latency_ns=5000 --tolerance 1e-6")).exits(0);
}

#[test]
fn helpers_in_virtual_time_change_no_force_and_no_zone() {
    let folder = tempdir().unwrap();
    let run = |flags: &str| {
        let problem = "barnes-hut --size 6000 --steps 1 --threads 24 --save-accelerations a.npy";
        let records =
            manycore(&folder, &format!("{problem} {flags} {ONCE} --json")).exits(0).records();
        let zones = records[0]["metrics"]["steps"][1]["interactions"].clone();
        (zones.as_array().unwrap().clone(), fs::read(folder.path().join("a.npy")).unwrap())
    };
    assert!(run("--simulate ideal") == run(""));
}

#[test]
fn placements_differ_as_their_cores_do() {
    let command = "jacobi --size 64 --iterations 3 --variant sync --simulate phi --threads 4";
    let [compact, scatter] = ["compact", "scatter"].map(|policy| {
        // A signal between cores takes a second, and a barrier of four is two signals.
        record(&format!(
            "{command} --affinity {policy} --rates l3_latency_ns=1e9,package_latency_ns=1e9"
        ))
    });
    assert!(seconds(&compact) < 5.0 && seconds(&scatter) > 6.0);
    assert!(scatter["metrics"]["time_split"]["signals"].as_f64() > Some(6.0));
    assert!(scatter["metrics"]["time_split"]["shared_cores"].as_f64() < Some(1e-6));
}

#[test]
fn traffic_is_what_the_caches_cannot_hold_and_comes_from_the_pages_home() {
    let read = |options: &str| {
        let record = record(&format!("bandwidth --passes 2 --simulate epyc --threads 2 {options}"));
        let metrics = &record["metrics"];
        let mebibytes = ["local", "remote", "between_packages"]
            .map(|kind| metrics["memory_traffic"][kind].as_u64().unwrap() >> 20);
        let waits = ["memory", "remote_memory"].map(|kind| metrics["time_split"][kind] != 0.0);
        assert_eq!(waits, [mebibytes[0] > 0, mebibytes[1] > 0], "{options}");
        (mebibytes, seconds(&record))
    };
    // The second pass finds nothing in one L3 of 32 MiB, and all in two.
    assert_eq!(read("--size 48Mi --affinity compact").0, [96, 0, 0]);
    assert_eq!(read("--size 48Mi --affinity distrib").0, [48, 0, 0]);
    assert_eq!(read("--size 48Mi --affinity compact --memory node:1").0, [0, 96, 0]);
    for link in ["core", "l3", "link", "node"] {
        let rates = format!("--rates {link}_gbytes_per_second=0.001");
        let (mebibytes, time) = read(&format!("--size 8Mi --cpus 0,128 --memory node:7 {rates}"));
        assert_eq!(mebibytes, [0, 8, 8]);
        // The thread that starts first may have the link to itself for one slice of sixteen.
        assert!((0.93..1.05).contains(&(time / 8.389)), "{link}: {time}");
    }
    let silent = record("layout --size 200 --steps 1 --simulate epyc --threads 2");
    assert_eq!(silent["metrics"].get("memory_traffic"), Some(&Value::Null));
}

#[test]
fn a_studys_folder_gives_its_machine_and_its_probed_rates() {
    let home = tempdir().unwrap();
    let simulate =
        || manycore(&home, &format!("fma --size 1000 --simulate study --threads 1 {ONCE} --json"));
    manycore(&home, &format!("fma --size 1000 --threads 1 {ONCE} --output study")).exits(0);
    simulate().refuses("it needs the fma and bandwidth probes");
    fs::remove_dir_all(home.path().join("study")).unwrap();

    manycore(&home, "bench --preset smoke --only fma,bandwidth --threads 1 --output study")
        .exits(0);
    let rates = simulate().exits(0).records().remove(0)["simulated"]["rates"].take();
    let probes = saved(home.path().join("study"));
    let peaks =
        probes.iter().filter(|probe| probe["variant"] == "f64" && probe["affinity"] != "none");
    let fastest = |probe: &Value| {
        let [median, min] = ["median", "min"].map(|name| probe["seconds"][name].as_f64().unwrap());
        probe["metrics"]["rate"].as_f64().unwrap() * median / min
    };
    let peak = peaks.map(fastest).fold(0.0, f64::max);
    assert!((rates["core_gflops"].as_f64().unwrap() / peak - 1.0).abs() < 1e-9, "{rates}");
}

#[test]
fn simulated_results_say_so_everywhere_and_never_mix_with_measured_ones() {
    let home = tempdir().unwrap();
    let study = format!("jacobi --size 64 --iterations 2 --threads 1,2 {ONCE}");
    let run = |flags: &str| manycore(&home, &format!("{study} {flags}"));
    let read = |file: &str| fs::read_to_string(home.path().join(file)).unwrap();
    let table = run("--simulate phi --output virtual").exits(0).stdout;
    assert!(table.contains("simulated on phi") && table.contains("added work"), "{table}");
    assert!(!run("--output real").exits(0).stdout.to_lowercase().contains("simulated"));
    assert!(saved(home.path().join("real")).iter().all(|record| record.get("simulated").is_none()));

    let mut rows = csv::Reader::from_path(home.path().join("virtual/results.csv")).unwrap();
    let mut rows = rows.deserialize::<BTreeMap<String, String>>().peekable();
    assert!(rows.peek().is_some() && rows.all(|row| row.unwrap()["simulated"] == "phi"));

    let findings = manycore(&home, "report virtual --charts charts").exits(0).stdout;
    let findings = Vec::from_iter(findings.lines().filter(|line| line.starts_with("- ")));
    assert!(!findings.is_empty() && findings.iter().all(|line| line.contains("simulated on phi")));
    assert!(read("virtual/report.html").contains("virtual, not measured"));
    let charts = fs::read_dir(home.path().join("charts")).unwrap();
    let charts =
        Vec::from_iter(charts.map(|chart| fs::read_to_string(chart.unwrap().path()).unwrap()));
    assert!(charts.iter().all(|chart| chart.contains("Simulated on phi")));
    assert!(charts.iter().any(|chart| chart.contains("where the time goes")));

    manycore(&home, "compare real virtual").refuses("the times of virtual are simulated");
    run("--output virtual --resume")
        .refuses("are simulated on phi, and this command's are measured");
    run("--simulate phi --output real --resume").refuses("are measured");
    run("--simulate ideal --output virtual --resume").refuses("simulated on ideal");
    run("--simulate phi --rates core_gflops=9 --output virtual --resume").refuses("core_gflops=9");
    assert!(run("--simulate phi --output virtual --resume --json").exits(0).records().is_empty());
}

#[test]
fn a_policy_keeps_its_name_in_a_chart_where_its_ends_are_those_of_another() {
    let home = tempdir().unwrap();
    let machine = "--simulate phi --subset 2c --threads 1,3,8 --affinity compact,scatter,balanced";
    manycore(&home, &format!("layout --size 80 --steps 1 {machine} {ONCE} --output out")).exits(0);
    manycore(&home, "report out --charts charts").exits(0);
    let chart =
        fs::read_to_string(home.path().join("charts/layout-raw-speed-up-by-policy.svg")).unwrap();
    assert!(["compact", "scatter", "balanced"].iter().all(|policy| chart.contains(policy)));
}

#[test]
fn the_phi_study_has_every_policy_from_one_thread_to_all() {
    let cases =
        manycore(".", "bench --preset phi --simulate phi --dry-run --json").exits(0).records();
    for benchmark in ["strassen", "jacobi", "barnes-hut"] {
        let own = || cases.iter().filter(|case| case["benchmark"] == benchmark);
        let threads = BTreeSet::from_iter(own().map(|case| case["threads"].as_u64().unwrap()));
        let policies = BTreeSet::from_iter(own().map(|case| case["affinity"].as_str().unwrap()));
        assert_eq!((threads.first(), threads.last()), (Some(&1), Some(&240)));
        assert!(policies.into_iter().eq(["balanced", "compact", "scatter"]));
    }
}

#[test]
fn what_cannot_be_simulated_is_refused() {
    for (command, cause) in [
        ("fma --simulate nowhere", "ideal, host, phi"),
        ("fma --simulate ideal --rates speed=2", "there is no rate `speed`"),
        ("fma --simulate ideal --rates core_gflops", "NAME=VALUE"),
        ("fma --simulate ideal --rates core_gflops=nan", "not a number"),
        ("fma --simulate ideal --rates core_throughput=1:0", "not a number"),
        ("fma --rates core_gflops=3", "--simulate"),
        ("fma --simulate ideal --counters", "--counters"),
        ("numa --simulate ideal", "real NUMA nodes"),
        ("fma --threads 1,2 --trace t.json", "--trace"),
        ("fma --threads 1 --trace nowhere/t.json", "nowhere"),
    ] {
        manycore(tempdir().unwrap().path(), command).refuses(cause);
    }
}

#[test]
fn a_trace_has_each_threads_phases_and_waits_in_order() {
    let folder = tempdir().unwrap();
    for machine in ["", "--simulate phi"] {
        let problem = "jacobi --size 60 --iterations 5 --variant sync --jitter 300 --threads 3";
        manycore(&folder, &format!("{problem} {machine} {ONCE} --trace t.json")).exits(0);
        let trace: Value =
            serde_json::from_slice(&fs::read(folder.path().join("t.json")).unwrap()).unwrap();
        let events = trace["traceEvents"].as_array().unwrap();
        let title = events[0]["args"]["name"].as_str().unwrap();
        assert_eq!(title.contains("simulated"), !machine.is_empty(), "{title}");
        assert!(events.iter().any(|event| event["name"] == "wait"));
        for thread in 1..=3 {
            let spans =
                Vec::from_iter(events.iter().filter(|e| e["ph"] == "X" && e["tid"] == thread));
            assert!(spans.iter().filter(|span| span["name"] == "sweep").count() >= 5);
            let time = |span: &Value, key: &str| span[key].as_f64().unwrap();
            let follows = |pair: &[&Value]| {
                time(pair[0], "ts") + time(pair[0], "dur") <= time(pair[1], "ts") + 1e-3
            };
            assert!(spans.windows(2).all(follows));
        }
    }
}
