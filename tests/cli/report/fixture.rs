//! Made-up results folders. No figure in them was measured.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

/// A passed case on the first `threads` CPUs, with seven samples within 3% of `seconds`.
pub fn record(benchmark: &str, variant: &str, threads: usize, seconds: f64) -> Value {
    let samples = [0.97, 1.02, 0.99, 1.0, 1.03, 0.98, 1.01].map(|factor| factor * seconds);
    json!({
        "schema": 1, "benchmark": benchmark, "variant": variant, "params": {"size": 1000},
        "threads": threads, "affinity": "balanced", "cpus": Vec::from_iter(0..threads), "isa": "avx2",
        "seconds": {"samples": samples, "median": seconds, "min": samples[0], "ci95": [samples[0], samples[4]]},
        "check": {"passed": true, "error": 0.0, "tolerance": 1e-12},
        "metrics": {"rate": 1.0 / seconds, "rate_unit": "runs/s"},
    })
}

/// Two packages of two-way cores, or for a small count plain cores.
pub fn machine(cpus: usize) -> Value {
    let (cores, packages) = if cpus > 4 { (cpus / 2, 2) } else { (cpus, 1) };
    let cpu = |id| {
        let (core, package) = (id % cores, id % cores * packages / cores);
        json!({"id": id, "core": core, "package": package, "numa": package, "l3": core / 8})
    };
    json!({
        "schema": 1, "cpu": "TEST FIXTURE (nothing was measured)", "cores": cores,
        "packages": packages, "numa_nodes": packages, "cpus": Vec::from_iter((0..cpus).map(cpu)),
    })
}

pub fn save(parent: &Path, name: &str, machine: &Value, records: &[Value]) -> PathBuf {
    let folder = parent.join(name);
    fs::create_dir_all(&folder).unwrap();
    fs::write(folder.join("machine.json"), machine.to_string()).unwrap();
    let lines: Vec<_> = records.iter().map(Value::to_string).collect();
    fs::write(folder.join("results.jsonl"), lines.join("\n") + "\n").unwrap();
    folder
}

/// A whole suite on the machine of `cpus`, a power of two.
pub fn suite(cpus: usize) -> Vec<Value> {
    let cores = machine(cpus)["cores"].as_u64().unwrap() as usize;
    let mut records = Vec::new();
    for threads in (0..=cpus.ilog2()).map(|power| 1usize << power) {
        let share = threads.div_ceil(cores);
        let balanced = Vec::from_iter((0..threads).map(|t| t / share + t % share * cores));
        let mut placements = vec![("balanced", balanced)];
        if cpus > cores && [cores / 4, cores].contains(&threads) {
            placements.push(("compact", (0..threads).map(|t| t / 2 + t % 2 * cores).collect()));
            placements.push(("scatter", (0..threads).map(|t| t / 2 + t % 2 * cores / 2).collect()));
        }
        for (policy, ids) in &placements {
            let busy = if *policy == "compact" { threads / 2 } else { threads.min(cores) };
            for mut record in cases(threads, busy as f64, threads == cpus) {
                (record["affinity"], record["cpus"]) = (json!(policy), json!(ids));
                if cpus == cores {
                    record["same_as"] = json!(["compact", "scatter"]);
                }
                records.push(record);
            }
        }
    }
    records
}

fn cases(threads: usize, cores: f64, is_widest: bool) -> Vec<Value> {
    let (peak, bandwidth, t) = (50.0 * cores, 16.0 * cores.min(24.0), threads as f64);
    let mut cases = Vec::new();
    let mut add =
        |name: [&str; 2], params, seconds: f64, (work, unit): (f64, &str), metrics: Value| {
            let mut case = record(name[0], name[1], threads, seconds);
            (case["params"], case["metrics"]) = (params, metrics);
            case["metrics"]["rate"] = json!(work / seconds);
            case["metrics"]["rate_unit"] = json!(unit);
            cases.push(case);
        };
    add(["fma", "f64"], json!({}), 0.1, (0.1 * peak, "GFLOP/s"), json!({}));
    add(["fma", "f32"], json!({}), 0.1, (0.2 * peak, "GFLOP/s"), json!({}));
    add(["bandwidth", "read"], json!({}), 0.1, (0.1 * bandwidth, "GB/s"), json!({}));
    for (variant, cost) in [("barrier", 30.0 + 150.0 * t.log2()), ("region", 4e3 + 300.0 * t)] {
        add(
            ["barrier", variant],
            json!({}),
            cost * 1e-5,
            (0.01, "M/s"),
            json!({"nanoseconds": cost}),
        );
    }
    if is_widest {
        add(["latency", "ping-pong"], json!({}), 0.1, (1.0, "M/s"), latencies(threads));
    }

    let levels = [("gemm", 0), ("reordered", 2), ("fused", 2), ("fused", 1), ("fused", 3)];
    for size in if is_widest { vec![2048, 4096, 8192] } else { vec![8192] } {
        for &(variant, levels) in &levels[..if is_widest { 5 } else { 3 }] {
            let (n, passes) =
                (f64::from(size), f64::from(levels) * if variant == "fused" { 1.0 } else { 3.0 });
            let flops = 2.0 * n.powi(3);
            let seconds = (flops * 0.875f64.powi(levels) / (0.92 * peak)
                + 30.0 * passes * n * n / bandwidth)
                / 1e9;
            let metrics = json!({
                "flops": flops, "bytes": 24.0 * n * n, "levels": levels, "workspace_bytes": passes * n * n,
                "identity_error": {"min": 0, "mean": 1e-16, "max": 1e-15 * 3f64.powi(levels) * n.sqrt()},
            });
            let params = json!({"size": size, "input": "identity", "levels": levels});
            add(["strassen", variant], params, seconds, (flops / 1e9, "GFLOP/s"), metrics);
        }
    }

    for (variant, passes, wait) in
        [("sync", 1.0, 4e-4), ("relaxed", 1.0, 1e-4), ("paired", 0.53, 3e-4)]
    {
        let (bytes, waiting) = (800.0 * 7680.0 * 7680.0, wait * (t - 1.0));
        let seconds = passes * bytes / 1e9 / (0.96 * bandwidth) + waiting;
        let metrics = json!({
            "bytes": bytes, "flops": bytes / 4.0, "iterations": 100, "residual": 0.9f64.powi(100),
            "outcome": "iteration-limit", "waiting_share": waiting / seconds,
            "convergence": Vec::from_iter((0..=100).map(|k| (k, 0.9f64.powi(k)))),
        });
        add(["jacobi", variant], json!({"size": 7680}), seconds, (bytes / 1e9, "GB/s"), metrics);
    }

    for (variant, skew) in [("costzones", 0.02), ("static", 0.5)] {
        let walk = 4.0 * (1.0 + skew * (1.0 - 1.0 / t)) / cores;
        let (sort, tree) = (0.2 / cores.powf(0.8), 0.3 / cores.powf(0.7));
        let mut metrics = bodies(threads, skew);
        metrics["phase_seconds"] =
            json!({"sort": sort, "tree": tree, "walk": walk, "update": 0.1 / cores});
        let params = json!({"size": 1_000_000, "input": "galaxies", "walk": "group"});
        add(["barnes-hut", variant], params, sort + tree + walk, (8.0, "M bodies/s"), metrics);
    }
    cases
}

fn latencies(cpus: usize) -> Value {
    let between = |a: usize, b: usize| {
        let apart = [8, 64].iter().filter(|&&span| a % 128 / span != b % 128 / span).count();
        (a != b).then_some([25, 90, 210][apart])
    };
    let matrix = (0..cpus).map(|a| Vec::from_iter((0..cpus).map(|b| between(a, b))));
    json!({"nanoseconds": 90, "latency_cpus": Vec::from_iter(0..cpus), "latency_nanoseconds": Vec::from_iter(matrix)})
}

fn bodies(threads: usize, skew: f64) -> Value {
    let step = |step: u32| {
        let skew = if step == 0 { 0.5 } else { skew };
        let work =
            Vec::from_iter((0..threads).map(|t| 1e6 * (1.0 + skew * (0.2 * t as f64).sin())));
        json!({"interactions": Vec::from_iter(work.iter().map(|&count| count as u64)), "seconds": work})
    };
    let spiral = (0..600)
        .map(f64::from)
        .map(|i| [(2.4 * i).cos(), (2.4 * i).sin()].map(|x| x * i * i / 1e5));
    json!({
        "force_error": 1e-3, "energy_drift": 1e-6, "work_imbalance": 1.0 + skew,
        "steps": Vec::from_iter((0..8).map(step)), "sample_positions": Vec::from_iter(spiral),
    })
}
