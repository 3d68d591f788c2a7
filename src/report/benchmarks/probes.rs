//! The probes: the cost of synchronising, and the maps between CPUs and between NUMA nodes.

use itertools::Itertools;

use super::metric;
use crate::report::case::Case;
use crate::report::charts::{Sets, by_threads};
use crate::report::draw::{Axis, Figure, Heading, Heatmap, Plot, Point};
use crate::report::group::{self, describe};
use crate::report::profile::{Metric, Profile};
use crate::report::text;

const PROBE: Profile = Profile { is_probe: true, metrics: &[], ..Profile::DEFAULT };
const SIGNALS: Profile = Profile {
    only_signals: true,
    metrics: &[Metric("each", "nanoseconds", |nanoseconds| text::time(1e-9 * nanoseconds))],
    ..PROBE
};

pub const FMA: Profile = Profile { name: "fma", charts: by_threads, ..PROBE };
pub const BANDWIDTH: Profile = Profile { name: "bandwidth", charts: by_threads, ..PROBE };
pub const CACHE: Profile = Profile { name: "cache", charts: by_threads, ..PROBE };
pub const BARRIER: Profile = Profile { name: "barrier", charts: cost, ..SIGNALS };
pub const LATENCY: Profile = Profile { name: "latency", charts: latency_maps, ..SIGNALS };
pub const NUMA: Profile = Profile { name: "numa", charts: node_maps, ..PROBE };

fn cost(cases: &[&Case]) -> Vec<Figure> {
    let caption = "One barrier inside a parallel region, and one empty region.";
    let sets = Sets::new(group::sweeps(cases), &["threads"]);
    let series =
        sets.series(|case| Some(Point::at(case.threads as f64, case.metric("nanoseconds")?)));
    let (x, y) = (Axis::swept("threads"), Axis::powers(10.0, "nanoseconds"));
    Plot::lines(sets.heading("cost", caption), x, y, series).figures()
}

fn latency_maps(cases: &[&Case]) -> Vec<Figure> {
    let map = Map {
        title: "latency: between CPUs",
        caption: "The time for a cache line to pass between two CPUs. Darker is nearer.",
        rows: ("CPU", "latency_cpus"),
        columns: ("CPU", "latency_cpus"),
        cells: (" ns", "latency_nanoseconds"),
    };
    map.figures(cases)
}

fn node_maps(cases: &[&Case]) -> Vec<Figure> {
    let bandwidth = Map {
        title: "numa: bandwidth between nodes",
        caption: "What all threads of one node read from one node's memory. Lighter is faster.",
        rows: ("node of the CPUs", "cpu_nodes"),
        columns: ("node of the memory", "memory_nodes"),
        cells: (" GB/s", "node_gbytes_per_second"),
    };
    let latency = Map {
        title: "numa: latency between nodes",
        caption: "How long one thread waits for a load that misses the caches. Darker is nearer.",
        cells: (" ns", "node_nanoseconds"),
        ..bandwidth
    };
    [bandwidth, latency].iter().flat_map(|map| map.figures(cases)).collect()
}

/// A matrix among a record's metrics. Each pair is a label and the name of a metric.
struct Map {
    title: &'static str,
    caption: &'static str,
    rows: (&'static str, &'static str),
    columns: (&'static str, &'static str),
    cells: (&'static str, &'static str),
}

impl Map {
    fn figures(&self, cases: &[&Case]) -> Vec<Figure> {
        group::widest(cases).into_iter().filter_map(|case| self.figure(case)).collect()
    }

    fn figure(&self, case: &Case) -> Option<Figure> {
        let rows: Vec<usize> = metric(case, self.rows.1)?;
        let matrix: Vec<Vec<Option<f64>>> = metric(case, self.cells.1)?;
        let (low, high) = matrix.iter().flatten().flatten().copied().minmax().into_option()?;
        // One node, or one pair of CPUs, leaves nothing to compare.
        if low == high {
            return None;
        }
        let cells =
            |row: Vec<Option<f64>>| row.iter().map(|cell| cell.unwrap_or(f64::NAN)).collect();
        let subtitle = describe(case, &["run", "threads", "affinity"]);
        let map = Heatmap {
            heading: Heading { title: self.title.into(), subtitle, caption: self.caption },
            height: (60.0 * rows.len() as f64).clamp(120.0, 400.0),
            columns: (self.columns.0, metric(case, self.columns.1)?),
            rows: (self.rows.0, rows),
            cells: matrix.into_iter().map(cells).collect(),
            // Colours that spanned a narrow range would make noise look like structure.
            range: [low.min(high / 2.0), high],
            unit: self.cells.0,
        };
        Some(map.figure())
    }
}
