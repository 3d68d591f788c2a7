//! What holds a simulated benchmark back, by thread count.

use itertools::Itertools;

use super::Sets;
use crate::report::case::Case;
use crate::report::draw::{Bar, Bars, Figure};
use crate::report::losses::{CAUSES, Losses};
use crate::report::{group, text};

const CAPTION: &str = "Shares of the mean thread's time, in the legend's order, with the efficiency \
    after each bar. Useful work is the time of one thread, divided among all.";

/// A chart for each workload, with its placements one below the other.
pub fn losses(cases: &[&Case]) -> Vec<Figure> {
    let simulated = group::only(cases, |case| case.threads > 1 && Losses::of(case).is_some());
    let chart = |workload: group::Group| {
        let policies = group::sharing(&workload, &["affinity"]).into_iter();
        let sweeps = policies.map(|cases| cases.into_iter().sorted_by_key(|c| c.threads).collect());
        let sets = Sets::new(sweeps.collect(), &["threads"]);
        let bars = sets.bars(|policy, case| {
            let Losses { useful, shares } = Losses::of(case)?;
            // Where more threads do less work in all, the useful part is what the losses leave.
            let lost = shares.map(|(_, share)| share.max(0.0));
            let lengths = [useful.min(1.0 - lost.iter().sum::<f64>())].into_iter().chain(lost);
            Some(Bar {
                name: format!("{policy} {}", group::describe(case, &["threads"])).trim().into(),
                lengths: lengths.map(|share| 100.0 * share.max(0.0)).collect(),
                interval: None,
                note: case.speed_up.map(|_| text::percent(useful)).unwrap_or_default(),
                style: None,
            })
        });
        let parts = ["useful work"].into_iter().chain(CAUSES);
        Bars {
            heading: sets.heading("where the time goes", CAPTION),
            unit: "% of the time".into(),
            parts: parts.map(String::from).collect(),
            sets: bars,
        }
        .figures()
    };
    let workloads = group::varying(&simulated, &["threads", "affinity"]).into_iter();
    workloads.filter(|workload| workload[0].speed_up.is_some()).flat_map(chart).collect()
}
