//! Speed-up and efficiency against threads.

use itertools::Itertools;

use super::Sets;
use crate::report::case::Case;
use crate::report::draw::{Axis, Figure, Heading, Plot, Point, Series};
use crate::report::group::{self, Group};

const SPEED_UP: &str =
    "Over the same workload on one thread. Measured times have whiskers: 95% intervals.";

pub fn speed_up(cases: &[&Case]) -> Vec<Figure> {
    plot(cases, "speed-up", SPEED_UP, speed_up_axis, |speed_up, _| speed_up).figures()
}

/// One sweep of each benchmark, all in one chart.
pub fn overview(sweeps: &[Group]) -> Vec<Figure> {
    let series = |sweep: &Group| Series {
        name: group::describe(
            sweep[sweep.len() - 1],
            &["run", "benchmark", "variant", "size", "affinity"],
        ),
        points: sweep.iter().filter_map(|case| point(case, |speed_up, _| speed_up)).collect(),
    };
    let heading = Heading {
        title: "speed-up of each benchmark".into(),
        subtitle: String::new(),
        caption: SPEED_UP,
    };
    let all = plot(&sweeps.concat(), "", "", speed_up_axis, |speed_up, _| speed_up);
    Plot { heading, series: sweeps.iter().map(series).collect(), ..all }.figures()
}

fn speed_up_axis(threads: f64) -> Axis {
    if threads > 4.0 { Axis::powers(2.0, "speed-up") } else { Axis::linear("speed-up") }
}

fn point(case: &Case, height: fn(f64, f64) -> f64) -> Option<Point> {
    let (ratio, threads) = (case.speed_up?, case.threads as f64);
    let interval = ratio.interval.map(|ends| ends.map(|end| height(end, threads)));
    Some(Point { interval, ..Point::at(threads, height(ratio.value, threads)) })
}

/// With one count besides 1, it would only repeat the speed-up.
pub fn efficiency(cases: &[&Case]) -> Vec<Figure> {
    if group::sweeps(cases).iter().all(|sweep| sweep.len() < 3) {
        return Vec::new();
    }
    let caption =
        "Speed-up over thread count. More threads bring more cache, which can lift it past 100%.";
    let axis = |_| Axis::linear("efficiency (%)");
    plot(cases, "efficiency", caption, axis, |speed_up, threads| 100.0 * speed_up / threads)
        .figures()
}

/// `axis` gets the most threads; `height` gets a speed-up and its thread count.
fn plot(
    cases: &[&Case],
    title: &str,
    caption: &'static str,
    axis: fn(f64) -> Axis,
    height: fn(f64, f64) -> f64,
) -> Plot {
    let sweeps = group::sweeps(cases);
    let counts = sweeps.iter().flatten().map(|case| case.threads).sorted().dedup();
    let counts = counts.map(|threads| threads as f64).collect_vec();
    let sets = Sets::new(sweeps, &["threads"]);
    let series = sets.series(|case| point(case, height));
    let ideal = counts.iter().map(|&threads| Point::at(threads, height(threads, threads)));
    let guides = vec![Series { name: "ideal".into(), points: ideal.collect() }];
    let y = axis(counts.last().copied().unwrap_or(1.0));
    Plot { guides, ..Plot::lines(sets.heading(title, caption), Axis::swept("threads"), y, series) }
}
