//! How evenly the threads share each step.

use itertools::Itertools;

use super::costs::{STEPS, Step};
use crate::report::case::Case;
use crate::report::charts::Sets;
use crate::report::draw::{Axis, Figure, Heading, Heatmap, Plot, Point};
use crate::report::group::{self, describe};

fn work(step: Step) -> Vec<f64> {
    step.interactions.into_iter().map(|count| count as f64).collect()
}

/// For each step, each thread's amount as a percentage of the step's mean.
fn shares(case: &Case, amounts: fn(Step) -> Vec<f64>) -> Vec<Vec<f64>> {
    let of_mean = |amounts: Vec<f64>| {
        let mean = amounts.iter().sum::<f64>() / amounts.len() as f64;
        amounts.iter().map(|amount| 100.0 * amount / mean).collect()
    };
    let steps = case.metric(STEPS).unwrap_or_default();
    steps.into_iter().map(amounts).map(of_mean).collect()
}

/// Counts of work are exact on any machine, so oversubscribed cases show here too.
pub fn balance(cases: &[&Case]) -> Vec<Figure> {
    let stepped = group::only(cases, |case| case.threads > 1 && !shares(case, work).is_empty());
    let several = group::only(&stepped, |case| shares(case, work).len() > 1);
    let shown = if several.is_empty() { stepped } else { several };
    let sound = group::widest(&group::only(&shown, |case| case.is_sound()));
    let widest = group::widest(&shown);

    let mut figures = imbalance("work", &widest, work);
    figures.extend(imbalance("time", &sound, |step| step.seconds));
    let rivals = group::varying(&widest, &["run", "variant", "affinity"]).into_iter();
    figures.extend(work_maps(
        &rivals.max_by_key(|set| (set[0].threads, set.len())).unwrap_or_default(),
    ));
    figures
}

fn imbalance(what: &str, cases: &[&Case], amounts: fn(Step) -> Vec<f64>) -> Vec<Figure> {
    let caption = "How far the busiest thread is above the mean. Cost zones have no costs to go \
                   by in the first step.";
    let sets = Sets::singly(cases);
    let series = sets.series(|case| {
        let excess = |shares: Vec<f64>| shares.into_iter().fold(100.0, f64::max) - 100.0;
        (1..)
            .zip(shares(case, amounts))
            .map(move |(step, shares)| Point::at(step.into(), excess(shares)))
    });
    let heading = sets.heading(&format!("imbalance of {what}"), caption);
    Plot::lines(heading, Axis::counted("step"), Axis::linear("above the mean (%)"), series)
        .figures()
}

/// A map for each case, all in the same colours.
fn work_maps(cases: &[&Case]) -> Vec<Figure> {
    let caption =
        "Each thread's interactions as a share of the mean. An even colour is a balanced step.";
    let maps = cases.iter().map(|case| shares(case, work)).collect_vec();
    let reach = maps
        .iter()
        .flatten()
        .flatten()
        .map(|share| (share - 100.0).abs())
        .fold(1.0, f64::max)
        .ceil();
    let map = |(case, cells): (&&Case, Vec<Vec<f64>>)| {
        let title = format!("{}: work of each thread, {}", case.benchmark, case.variant);
        let subtitle = describe(case, &["run", "size", "input", "walk", "threads"]);
        let map = Heatmap {
            heading: Heading { title, subtitle, caption },
            columns: ("thread", (0..cells[0].len()).collect()),
            rows: ("step", (1..=cells.len()).collect()),
            cells,
            range: [(100.0 - reach).max(0.0), 100.0 + reach],
            unit: "%",
            height: 200.0,
        };
        map.figure()
    };
    cases.iter().zip(maps).map(map).collect()
}
