//! Charts that set the placement policies of one workload against each other.

use itertools::Itertools;

use crate::report::case::{Case, PLACEMENT, policies};
use crate::report::draw::{Axis, Figure, Heading, Heatmap, Plot, Point, Series};
use crate::report::group::{self, Names, describe};

/// The policies that have a colour of their own, in the order of the colours.
const POLICIES: [&str; 5] = ["balanced", "compact", "scatter", "distrib", "none"];
const ROW_HEIGHT: f64 = 30.0;

/// The colour and shape of policies that coincide: those of the first of them in [`POLICIES`].
pub fn style<'a>(names: impl IntoIterator<Item = &'a str>) -> Option<usize> {
    names.into_iter().filter_map(|name| POLICIES.iter().position(|&known| known == name)).min()
}

/// For each workload whose policies differ, one plot against threads that holds them all.
pub fn by_policy(
    cases: &[&Case],
    (quantity, caption): (&str, &'static str),
    y: impl Fn(&[&Case]) -> Axis,
    point: impl Fn(&Case) -> Option<Point>,
) -> Vec<Plot> {
    let plot = |workload: group::Group| {
        let sweeps = group::by_policy(&workload);
        // With one thread count, the bars of each placement say it all.
        if sweeps.iter().filter(|(_, sweep)| sweep.len() > 1).count() < 2 {
            return None;
        }
        let series = |(names, sweep): (Vec<&str>, group::Group)| Series {
            name: names.join(" = "),
            points: sweep.into_iter().filter_map(&point).collect(),
            style: style(names),
        };
        let heading = heading(&workload, &format!("{quantity} by policy"), caption);
        let series = sweeps.into_iter().map(series).collect();
        Some(Plot::lines(heading, Axis::swept("threads"), y(&workload), series))
    };
    group::varying(cases, &PLACEMENT).into_iter().filter_map(plot).collect()
}

/// Thread count against placement, coloured by the share of the best case's speed.
pub fn share_of_best(workload: &[&Case]) -> Option<Figure> {
    let caption = "Each cell is the speed there, as a percentage of the best. Policies that gave the \
                   same CPUs were measured once. Blank cells were not run, or were disturbed.";
    let workload = &group::only(workload, |case| case.has_its_placement());
    let counts = workload.iter().map(|case| case.threads).sorted().dedup().collect_vec();
    let names = workload.iter().flat_map(|case| policies(case)).unique();
    let names = names.sorted_by_key(|&name| style([name]).unwrap_or(usize::MAX)).collect_vec();
    let best = workload.iter().map(|case| case.cost()).fold(f64::INFINITY, f64::min);
    let cell = |name: &str, threads: usize| {
        let is_there = |case: &&&Case| case.threads == threads && policies(case).contains(name);
        workload.iter().find(is_there).map_or(f64::NAN, |case| 100.0 * best / case.cost())
    };
    let row = |&name: &&str| counts.iter().map(|&threads| cell(name, threads)).collect();
    (workload.len() > 1).then(|| {
        let map = Heatmap {
            heading: heading(workload, "share of the best", caption),
            columns: ("threads", counts.iter().map(usize::to_string).collect()),
            rows: ("", names.iter().map(|&name| name.to_owned()).collect()),
            cells: names.iter().map(row).collect(),
            range: [0.0, 100.0],
            unit: "%",
            height: ROW_HEIGHT * names.len().max(2) as f64,
        };
        map.figure()
    })
}

fn heading(workload: &[&Case], title: &str, caption: &'static str) -> Heading {
    let shared = Names::of(workload).without(&["benchmark", "variant", "simulated"]).shared;
    let names =
        if workload[0].profile.is_program { &["benchmark"][..] } else { &["benchmark", "variant"] };
    let title = format!("{}: {title}", describe(workload[0], names).replace(", ", " "));
    Heading { title, subtitle: describe(workload[0], &shared), caption }
}
