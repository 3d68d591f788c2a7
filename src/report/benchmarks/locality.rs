//! The locality benchmarks: what a reordering costs, and the simulated misses that it saves.

use itertools::Itertools;

use super::metric;
use crate::report::case::Case;
use crate::report::charts::Sets;
use crate::report::draw::{Axis, COLOURS, Figure, Plot, Point};
use crate::report::profile::{Metric, Profile};
use crate::report::published::{Ours, Published};
use crate::report::{group, text};

const SOURCE: &str = "Mellor-Crummey, Whalley and Kennedy, Improving Memory Hierarchy Performance \
                      for Irregular Applications Using Data and Computation Reorderings";

pub const L1: Metric = Metric("simulated L1", "misses/l1", text::whole);
pub const L2: Metric = Metric("sim. L2", "misses/l2", text::whole);
pub const TLB: Metric = Metric("sim. TLB", "misses/tlb", text::whole);

const LOCALITY: Profile = Profile {
    default_variant: "none+none",
    metrics: &[
        Metric("reorder", "reorder_seconds", text::time),
        Metric("repaid in", "break_even_steps", |steps| format!("{} steps", text::number(steps))),
        L1,
        L2,
        TLB,
    ],
    charts: misses_over_time,
    ..Profile::DEFAULT
};

const HILBERT: Published = Published {
    claim: "Hilbert order of data and computation over none",
    ours: Ours::Lead(["variant", "hilbert+hilbert", "none+none"]),
    figures: &[(256_000.0, "3.70×")],
    setting: "Published for the one processor of an SGI O2, whose last cache holds 1 MB.",
    source: SOURCE,
};

pub const MOLDYN: Profile = Profile { name: "moldyn", published: &[HILBERT], ..LOCALITY };
pub const SPH: Profile = Profile {
    name: "sph",
    published: &[Published {
        figures: &[(28_000.0, "2.27×")],
        setting: "Published for magi, a similar code whose source is not public.",
        ..HILBERT
    }],
    ..LOCALITY
};
pub const SCATTER: Profile = Profile { name: "scatter", ..LOCALITY };
pub const LAYOUT: Profile = Profile { name: "layout", default_variant: "raw", ..LOCALITY };

/// For each problem and model, a chart for each level with a line for each order.
pub fn misses_over_time(cases: &[&Case]) -> Vec<Figure> {
    let caption =
        "Simulated, not measured: one pass by one thread, after a pass that warms the caches.";
    let history =
        |case: &Case| metric::<Vec<[f64; 4]>>(case, "simulated_history").unwrap_or_default();
    let simulated = group::widest(&group::only(cases, |case| !history(case).is_empty()));
    let problems = group::sharing(&simulated, &["size", "input", "simulate_cache"]);
    let chart = |(problem, (level, name)): (&group::Group, (usize, &str))| {
        let sets =
            Sets::new(problem.iter().map(|&case| vec![case]).collect(), &["threads", "affinity"]);
        let series = sets.series(|case| {
            let history = history(case);
            let end = history.last().map_or(1.0, |last| last[0]);
            history.into_iter().map(move |sample| Point::at(100.0 * sample[0] / end, sample[level]))
        });
        let heading = sets.heading(&format!("simulated {name} misses over time"), caption);
        let (x, y) =
            (Axis::linear("progress of the pass (%)"), Axis::powers(10.0, "misses so far"));
        // Many orders take several charts, and each needs the unordered run.
        let is_many = series.len() > COLOURS.len();
        let (guides, series) =
            series.into_iter().partition(|series| is_many && series.name == "none+none");
        Plot { guides, ..Plot::lines(heading, x, y, series) }.figures()
    };
    problems.iter().cartesian_product([(1, "L1"), (2, "L2"), (3, "TLB")]).flat_map(chart).collect()
}
