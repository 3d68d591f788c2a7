//! Each case's arithmetic rate against its flops a byte, under the probed limits.

use itertools::Itertools;

use crate::report::case::Case;
use crate::report::draw::{Axis, Figure, Heading, Plot, Point, Series};
use crate::report::group::{self, Group, describe};
use crate::report::roof::Resource;
use crate::report::text;

const CAPTION: &str = "The roof is the probed read bandwidth (sloping) and FMA peak (level). Flops \
    and bytes are those that each method really needs. Data that fits in a cache can stand above it.";

/// For one run, on the widest placement that was probed.
pub fn roofline(cases: &[&Case]) -> Option<Vec<Figure>> {
    let placed = group::only(cases, |case| case.limit().is_some() && point(case).is_some());
    let placements = group::by(&placed, |case| (case.threads, &case.cpus));
    let cases = placements.into_iter().max_by_key(|cases| (cases[0].threads, cases.len()))?;
    let (roof, bandwidth) = (cases[0].roof, cases[0].roof.rate(Resource::Memory)?);
    let [double, single] = [Resource::Double, Resource::Single].map(|peak| roof.rate(peak));

    let (low, high) =
        cases.iter().filter_map(|case| Some(point(case)?.x)).minmax().into_option()?;
    let guide = |(precision, peak): (&str, Option<f64>)| {
        let (peak, ridge) = (peak?, peak? / bandwidth);
        let left = 10f64.powf((0.9 * low.min(double? / bandwidth)).log10().floor());
        let right = 10f64.powf((2.0 * high.max(ridge)).log10().ceil());
        let corners = [(left, left * bandwidth), (ridge, peak), (right, peak)];
        let name = format!("{precision} peak, {}", text::number(peak));
        Some(Series::new(name, corners.map(|(x, y)| Point::at(x, y)).into()))
    };
    let series = |cases: Group| Series {
        name: cases[0].benchmark.clone(),
        points: cases.iter().filter_map(|case| point(case)).collect(),
        style: None,
    };
    let setting = describe(cases[0], &["run", "threads", "affinity"]);
    let subtitle = format!("{setting}; memory read at {} GB/s", text::number(bandwidth));
    let plot = Plot {
        heading: Heading { title: "roofline".into(), subtitle, caption: CAPTION },
        x: Axis::powers(10.0, "flops a byte"),
        y: Axis::powers(10.0, "GFLOP/s"),
        series: group::sharing(&cases, &["benchmark"]).into_iter().map(series).collect(),
        guides: [("f64", double), ("f32", single)].into_iter().filter_map(guide).collect(),
        is_joined: false,
    };
    Some(plot.figures())
}

fn point(case: &Case) -> Option<Point> {
    let [flops, bytes] = case.real_work();
    let point = Point::at(flops? / bytes?, flops? / case.seconds.median / 1e9);
    Some(Point { name: describe(case, &["variant", "size", "precision"]), ..point })
}
