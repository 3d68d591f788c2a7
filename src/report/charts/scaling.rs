//! Speed-up and efficiency against threads.

use itertools::Itertools;

use super::Sets;
use super::policies::by_policy;
use crate::report::case::Case;
use crate::report::draw::{Axis, COLOURS, Figure, Heading, Plot, Point, Series};
use crate::report::group::{self, Group};

const SPEED_UP: &str = "Over the rate of the same workload on one thread. Measured times have whiskers: 95% intervals.";

pub fn speed_up(cases: &[&Case]) -> Vec<Figure> {
    let height = |speed_up, _| speed_up;
    let axis = |cases: &[&Case]| {
        speed_up_axis(cases.iter().map(|case| case.threads).max().unwrap_or(1) as f64)
    };
    let of_policies = by_policy(cases, ("speed-up", SPEED_UP), axis, |case| point(case, height));
    let of_policies = of_policies.into_iter().map(|plot| with_ideal(plot, height));
    let plots = problems(cases)
        .into_iter()
        .map(|cases| plot(&cases, "speed-up", SPEED_UP, speed_up_axis, height));
    plots.chain(of_policies).flat_map(Plot::figures).collect()
}

/// All the cases together if one chart can hold their sweeps, and else those of each problem.
fn problems<'a>(cases: &[&'a Case]) -> Vec<Group<'a>> {
    match group::sweeps(cases).len() <= COLOURS.len() {
        true => vec![cases.to_vec()],
        false => group::sharing(cases, &["size", "input"]),
    }
}

/// One sweep of each benchmark, all in one chart.
pub fn overview(sweeps: &[Group]) -> Vec<Figure> {
    let series = |sweep: &Group| Series {
        name: group::describe(
            sweep[sweep.len() - 1],
            &["run", "benchmark", "variant", "size", "affinity"],
        ),
        points: sweep.iter().filter_map(|case| point(case, |speed_up, _| speed_up)).collect(),
        style: None,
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
    let height = |speed_up, threads| 100.0 * speed_up / threads;
    let of_problem = |cases: Group| plot(&cases, "efficiency", caption, axis, height).figures();
    problems(cases).into_iter().flat_map(of_problem).collect()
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
    let most = sweeps.iter().flatten().map(|case| case.threads).max().unwrap_or(1);
    let sets = Sets::new(sweeps, &["threads"]);
    let (heading, series) = (sets.heading(title, caption), sets.series(|case| point(case, height)));
    with_ideal(Plot::lines(heading, Axis::swept("threads"), axis(most as f64), series), height)
}

fn with_ideal(plot: Plot, height: fn(f64, f64) -> f64) -> Plot {
    let counts = plot.series.iter().flat_map(|series| &series.points).map(|point| point.x);
    let ideal = counts.sorted_by(f64::total_cmp).dedup().map(|x| Point::at(x, height(x, x)));
    Plot { guides: vec![Series::new("ideal".into(), ideal.collect())], ..plot }
}
