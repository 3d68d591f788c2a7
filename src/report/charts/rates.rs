//! Rates and times against variant, placement, size and threads.

use itertools::Itertools;

use super::policies::{by_policy, style};
use super::{Sets, along};
use crate::record::metrics::RATE;
use crate::report::case::{Case, policies};
use crate::report::draw::{Axis, Bar, Bars, Figure, Plot, Point};
use crate::report::group::{self, Group};
use crate::report::table::marked_time;
use crate::report::text;

/// The variants of each problem on the most threads.
pub fn by_variant(cases: &[&Case]) -> Vec<Figure> {
    let caption = "Shorter is faster. Measured times have whiskers: 95% intervals. * marks \
                   oversubscribed threads, and ! disturbed runs.";
    let has_sound = cases.iter().any(|case| case.is_sound());
    let widest = group::widest(&group::only(cases, |case| case.is_sound() || !has_sound));
    let mut problems = group::sharing(&widest, &["size", "input"]);
    problems.sort_by_key(|problem| problem[0].size().map(|size| size as u64));
    let has_rivals = problems.iter().any(|problem| problem.len() > 1);
    let chart = |problem: &Group| {
        let slowest = problem.iter().map(|case| case.seconds.median).fold(0.0, f64::max);
        let (unit, scale) = text::time_unit(slowest);
        let sets = Sets::singly(problem);
        let bars = sets.bars(|name, case| {
            let name = if name.is_empty() { case.variant.clone() } else { name };
            let doubt = if (case.profile.solved)(case) { "" } else { " (not comparable)" };
            Some(Bar {
                name: name + doubt,
                lengths: vec![case.seconds.median * scale],
                interval: case.seconds.ci95.map(|ends| ends.map(|end| end * scale)),
                note: marked_time(case),
                style: None,
            })
        });
        let (heading, unit) = (sets.heading("time", caption), format!("time ({unit})"));
        Bars { heading, unit, parts: Vec::new(), sets: bars }.figures()
    };
    match has_rivals {
        true => problems.iter().filter(|problem| problem.len() > 1).flat_map(chart).collect(),
        false => chart(&widest),
    }
}

/// The placements that differ, for each workload and thread count.
pub fn by_placement(cases: &[&Case]) -> Vec<Figure> {
    let caption = "Longer is faster. Policies joined by = gave the same CPUs and were measured \
                   once. A measured difference within the whiskers (95% intervals) may be noise.";
    let comparisons = group::placements(cases).into_iter().sorted_by_key(|set| set[0].threads);
    let chart = |workload: Group| {
        let sets = Sets::new(group::placements(&workload), &["affinity"]);
        let bars = sets.bars(|name, case| {
            let style = style(policies(case));
            let (rate, policies) = (case.number(RATE)?, policies(case).join(" = "));
            Some(Bar {
                name: if name.is_empty() { policies } else { format!("{name}: {policies}") },
                lengths: vec![rate],
                interval: case.rate_interval(),
                note: text::number(rate),
                style,
            })
        });
        let (heading, unit) = (sets.heading("placement", caption), workload[0].rate_unit().into());
        Bars { heading, unit, parts: Vec::new(), sets: bars }.figures()
    };
    let workloads = group::varying(&comparisons.concat(), &["run", "threads", "affinity"]);
    workloads.into_iter().flat_map(chart).collect()
}

pub fn by_size(cases: &[&Case]) -> Vec<Figure> {
    let sets = Sets::new(along(cases, "size"), &["size"]);
    rate(&sets, "rate by size", "", Axis::swept("size"), |case| case.size())
}

pub fn by_threads(cases: &[&Case]) -> Vec<Figure> {
    let sets = Sets::new(group::sweeps(cases), &["threads"]);
    let threads = |case: &Case| Some(case.threads as f64);
    let y = |cases: &[&Case]| Axis::linear(cases[0].rate_unit());
    let of_policies = by_policy(cases, ("rate", ""), y, |case| point(case, threads));
    let of_variants = rate(&sets, "rate by threads", "", Axis::swept("threads"), threads);
    of_variants.into_iter().chain(of_policies.into_iter().flat_map(Plot::figures)).collect()
}

fn point(case: &Case, position: fn(&Case) -> Option<f64>) -> Option<Point> {
    Some(Point { interval: case.rate_interval(), ..Point::at(position(case)?, case.number(RATE)?) })
}

/// The headline rate, with its interval, against `position`.
pub fn rate(
    sets: &Sets,
    title: &str,
    caption: &'static str,
    x: Axis,
    position: fn(&Case) -> Option<f64>,
) -> Vec<Figure> {
    let series = sets.series(|case| point(case, position));
    let y = Axis::linear(sets.rate_unit());
    Plot::lines(sets.heading(title, caption), x, y, series).figures()
}
