//! The locality benchmarks: what a reordering costs, and the simulated misses that it saves.

use itertools::Itertools;

use super::payoff::{BREAK_EVEN_STEPS, REORDER_SECONDS};
use super::simulation::{MISSES, SIMULATED_HISTORY};
use crate::report::case::Case;
use crate::report::charts::Sets;
use crate::report::draw::{Axis, COLOURS, Figure, Plot, Point};
use crate::report::profile::{MetricColumn, Profile};
use crate::report::published::{Ours, Published};
use crate::report::{group, text};

const SOURCE: &str = "Mellor-Crummey, Whalley and Kennedy, Improving Memory Hierarchy Performance \
                      for Irregular Applications Using Data and Computation Reorderings";

pub const L1: MetricColumn =
    MetricColumn("simulated L1", |case| Some(text::whole(case.metric(MISSES)?.l1 as f64)));
pub const L2: MetricColumn =
    MetricColumn("sim. L2", |case| Some(text::whole(case.metric(MISSES)?.l2 as f64)));
pub const TLB: MetricColumn =
    MetricColumn("sim. TLB", |case| Some(text::whole(case.metric(MISSES)?.tlb as f64)));

pub const PROFILE: Profile = Profile {
    columns: &[
        MetricColumn("reorder", |case| case.number(REORDER_SECONDS).map(text::time)),
        MetricColumn("repaid in", |case| {
            case.number(BREAK_EVEN_STEPS).map(|steps| format!("{} steps", text::number(steps)))
        }),
        L1,
        L2,
        TLB,
    ],
    charts: misses_over_time,
    ..Profile::DEFAULT
};

pub const HILBERT: Published = Published {
    claim: "Hilbert order of data and computation over none",
    ours: Ours::Lead(["variant", "hilbert+hilbert", "none+none"]),
    figures: &[(256_000.0, "3.70×")],
    setting: "Published for the one processor of an SGI O2, whose last cache holds 1 MB.",
    source: SOURCE,
};

/// For each problem and model, a chart for each level with a line for each order.
pub fn misses_over_time(cases: &[&Case]) -> Vec<Figure> {
    let caption =
        "Simulated, not measured: one pass by one thread, after a pass that warms the caches.";
    let history = |case: &Case| {
        let samples = case.metric(SIMULATED_HISTORY).unwrap_or_default();
        samples.into_iter().map(|sample| sample.map(|count| count as f64)).collect_vec()
    };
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
