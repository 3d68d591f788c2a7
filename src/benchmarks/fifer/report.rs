//! The Fifer model: its cycles beside the published ones, and where they went.

use itertools::Itertools;

use super::metrics::{CYCLES, CYCLES_SPENT, MISSES, NODE_VISITS, SWITCHES};
use crate::report::case::{Case, PLACEMENT};
use crate::report::charts::Sets;
use crate::report::draw::{Axis, Bar, Bars, Figure, Heading, Plot, Point, Series};
use crate::report::group::{self, Group, describe};
use crate::report::profile::{MetricColumn, Profile};
use crate::report::text;

const METHODS: [&str; 4] = ["units", "hardware_threads", "pool_size", "sorter_window"];
/// From Huntington, Nguyen and Sanchez: a name, the variant, units, hardware threads, and million cycles.
const TABLE: [(&str, &str, &str, Option<&str>, f64); 5] = [
    ("One core", "core", "1", Some("1"), 15_074.0),
    ("One core, tiled", "core-tiled", "1", Some("1"), 13_196.0),
    ("4 cores of 4 threads", "core-tiled", "4", Some("4"), 3_402.0),
    ("Four PEs", "fifer", "4", None, 559.0),
    ("Four PEs, sorted", "fifer-sorted", "4", None, 537.0),
];
const BASELINE: usize = 2;
const BEST_POOL: f64 = 256.0;

pub const PROFILE: Profile = Profile {
    is_model: true,
    methods: &METHODS,
    columns: &[
        MetricColumn("modelled cycles", |case| case.number(CYCLES).map(text::whole)),
        MetricColumn("visits", |case| case.number(NODE_VISITS).map(text::whole)),
        MetricColumn("L1 misses", |case| Some(text::whole(case.metric(MISSES)?.l1 as f64))),
        MetricColumn("switches", |case| case.number(SWITCHES).map(text::whole)),
    ],
    charts: |cases| {
        let once =
            cases.iter().copied().unique_by(|case| case.key(|name| !PLACEMENT.contains(&name)));
        let once = once.collect_vec();
        let problems = group::by(&once, |case| {
            case.key(|name| {
                name != "variant" && !METHODS.contains(&name) && !PLACEMENT.contains(&name)
            })
        });
        problems
            .iter()
            .flat_map(|cases| [table(cases), pools(cases), spent(cases)])
            .flatten()
            .collect()
    },
    ..Profile::DEFAULT
};

fn millions(case: &Case) -> f64 {
    case.number(CYCLES).unwrap_or(f64::NAN) / 1e6
}

/// Speed-ups over four cores, which can be compared at any size.
fn table(cases: &[&Case]) -> Vec<Figure> {
    let caption = "Modelled on assumed sizes and latencies, none of them fitted. Published by Huntington, \
                   Nguyen and Sanchez for 262,144 Plummer bodies, with another tree and an unknown θ, so \
                   compare the speed-ups rather than the cycles.";
    let ours = TABLE.map(|(_, variant, units, threads, _)| {
        cases.iter().find(|case| {
            let has = |name, value| case.get(name).is_none_or(|own| own == value);
            (&*case.variant, case.get("units"), case.get("hardware_threads"))
                == (variant, Some(units), threads)
                && has("pool_size", "256")
                && has("sorter_window", "16")
        })
    });
    let Some(baseline) = ours[BASELINE] else { return Vec::new() };
    let bar = |name: String, cycles: f64, baseline: f64| Bar {
        style: None,
        name,
        lengths: vec![baseline / cycles],
        interval: None,
        note: format!("{}× ({} M)", text::number(baseline / cycles), text::number(cycles)),
    };
    let row = |(&(name, .., published), ours): (&(&str, _, _, _, f64), Option<&&Case>)| {
        let ours =
            ours.map(|case| bar(format!("{name}: modelled"), millions(case), millions(baseline)));
        ours.into_iter()
            .chain([bar(format!("{name}: published"), published, TABLE[BASELINE].4)])
            .collect()
    };
    let (title, subtitle) = (
        "fifer: five configurations, modelled and published".into(),
        describe(baseline, &["size", "input", "theta"]),
    );
    let sets = TABLE.iter().zip(ours).map(row).collect();
    Bars {
        heading: Heading { title, subtitle, caption },
        unit: "speed-up over four cores (million cycles)".into(),
        parts: Vec::new(),
        sets,
    }
    .figures()
}

fn pools(cases: &[&Case]) -> Vec<Figure> {
    let caption = "Small pools pay for switches, and large ones strain the cache. Published for one PE and \
                   100,000 bodies: the best pool was 256, and the sorter gained 4 to 10%.";
    let sweeps = group::sharing(cases, &["variant", "units", "sorter_window"]);
    let sweeps: Vec<Group> = sweeps
        .into_iter()
        .filter(|set| set.len() > 1 && set[0].get("pool_size").is_some())
        .collect();
    let Some((low, high)) =
        sweeps.iter().flatten().map(|case| millions(case)).minmax().into_option()
    else {
        return Vec::new();
    };
    let guides = vec![Series {
        style: None,
        name: "published best".into(),
        points: [low, high].map(|y| Point::at(BEST_POOL, y)).into(),
    }];
    let sets = Sets::new(sweeps, &["pool_size", "threads", "affinity"]);
    let series = sets
        .series(|case| Some(Point::at(case.params.get("pool_size")?.as_f64()?, millions(case))));
    let heading = sets.heading("modelled cycles by pool size", caption);
    Plot {
        guides,
        ..Plot::lines(heading, Axis::swept("pool size"), Axis::linear("million cycles"), series)
    }
    .figures()
}

fn spent(cases: &[&Case]) -> Vec<Figure> {
    let caption = "Modelled. An element computes or manages one state in a cycle; it loses cycles while its \
                   pipeline drains, while it switches, and while it waits for memory. An idle unit has finished early.";
    let spent = |case: &Case| case.metric(CYCLES_SPENT).unwrap_or_default();
    let sets = Sets::new(
        cases.iter().map(|&case| vec![case]).collect(),
        &["threads", "affinity", "sorter_window"],
    );
    let bars = sets.bars(|name, case| {
        let cycles = spent(case).values().filter_map(|cycles| cycles.as_f64()).collect_vec();
        let total: f64 = cycles.iter().sum();
        let lengths = cycles.iter().map(|cycles| 100.0 * cycles / total).collect();
        (total > 0.0).then(|| Bar {
            style: None,
            name,
            lengths,
            interval: None,
            note: format!("{} M", text::number(millions(case))),
        })
    });
    let (heading, parts) = (
        sets.heading("where the modelled cycles went", caption),
        spent(cases[0]).keys().cloned().collect(),
    );
    Bars { heading, unit: "% of the cycles".into(), parts, sets: bars }.figures()
}
