//! The machines that can be simulated, with their rates.

use std::path::Path;

use anyhow::{Context, Result};

use super::host::Host;
use super::study;
use crate::affinity::Topology;
use crate::cli::topology;
use crate::harness::plan::Rates;

/// The cores of `ideal`, unless more threads are asked for: as many as a Xeon Phi has threads.
const IDEAL_CORES: usize = 240;
/// Where nothing is known: the nanoseconds of a signal within a core, an L3 cache and a package,
/// and between packages.
pub const ASSUMED_LATENCIES: [f64; 4] = [20.0, 40.0, 100.0, 200.0];
/// The same for GB/s. Each is so much for a core behind it, and at least so much.
const PACKAGE_MEMORY: [f64; 2] = [4.0, 40.0];
const L3_LINK: [f64; 2] = [6.0, 45.0];
const PACKAGE_LINK: [f64; 2] = [1.5, 30.0];
const LONE_CORE: f64 = 20.0;

/// `here` is the real machine, and `threads` the most that were asked for.
pub fn named(name: &str, here: &Topology, threads: usize) -> Result<(Topology, Rates)> {
    let host = Host(here);
    let peak = host.core_gflops()?;
    let ideal = Rates {
        core_gflops: peak,
        host_core_gflops: peak,
        core_throughput: vec![1.0],
        node_gbytes_per_second: None,
        core_gbytes_per_second: None,
        l3_gbytes_per_second: None,
        link_gbytes_per_second: None,
        host_gbytes_per_second: host.core_bandwidth()?,
        core_latency_ns: 0.0,
        l3_latency_ns: 0.0,
        package_latency_ns: 0.0,
        far_latency_ns: 0.0,
        slow_cpu: Default::default(),
    };
    Ok(match name {
        "ideal" => (here.with_cores(IDEAL_CORES.max(threads)), ideal),
        // A 5110P's clock and vectors, and one thread's issue in every other cycle. The rest is assumed.
        "phi" => {
            let rates = Rates {
                core_gflops: 16.8,
                core_throughput: vec![0.5, 1.0],
                node_gbytes_per_second: Some(160.0),
                core_gbytes_per_second: Some(5.0),
                ..ideal
            };
            (Topology::phi(), rates.with_latencies([25.0, 250.0, 250.0, 250.0]))
        }
        // `docs/simulation.md` has the sources.
        "epyc" => {
            let rates = Rates {
                core_gflops: 39.2,
                node_gbytes_per_second: Some(40.0),
                core_gbytes_per_second: Some(35.0),
                l3_gbytes_per_second: Some(45.0),
                link_gbytes_per_second: Some(100.0),
                ..ideal
            };
            (Topology::epyc(), rates.with_latencies([10.0, 23.0, 108.0, 197.0]))
        }
        "host" => {
            let (lone, node) = host.bandwidths()?;
            let rates = Rates {
                core_throughput: host.core_throughput(peak)?,
                host_gbytes_per_second: lone,
                ..ideal
            };
            (here.clone(), rates.with_reads(lone, node).with_latencies(host.latencies()?))
        }
        folder if Path::new(folder).is_dir() => study::machine(Path::new(folder), ideal)
            .with_context(|| format!("cannot simulate the machine of {folder}"))?,
        other => {
            let topology = topology::named(other).context(
                "--simulate takes ideal, host, phi, epyc, a study's folder, an XML file or a synthetic string",
            )?;
            let rates = assumed(&topology, ideal);
            (topology, rates)
        }
    })
}

/// For a machine of which only the topology is known, with the cores of `ideal`.
pub fn assumed(topology: &Topology, ideal: Rates) -> Rates {
    let l3s = topology.caches().iter().filter(|cache| cache.level == 3).count();
    let following = |[each, least]: [f64; 2], parts: usize| {
        (each * topology.cores() as f64 / parts as f64).max(least)
    };
    let (packages, nodes) = (topology.packages(), topology.numa_nodes());
    let rates = Rates {
        core_throughput: vec![1.0, 1.25],
        node_gbytes_per_second: Some(
            following(PACKAGE_MEMORY, packages) * packages as f64 / nodes as f64,
        ),
        core_gbytes_per_second: Some(LONE_CORE),
        l3_gbytes_per_second: (l3s > packages).then(|| following(L3_LINK, l3s)),
        link_gbytes_per_second: (packages > 1).then(|| following(PACKAGE_LINK, packages)),
        ..ideal
    };
    rates.with_latencies(ASSUMED_LATENCIES)
}
