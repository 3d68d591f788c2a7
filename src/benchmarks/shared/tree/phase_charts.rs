//! Where a step spends its time.

use itertools::Itertools;

use super::costs::PHASE_SECONDS;
use crate::report::case::Case;
use crate::report::charts::Sets;
use crate::report::draw::{Bar, Bars, Figure};
use crate::report::group;
use crate::report::table::marked_time;

pub fn phases(cases: &[&Case]) -> Vec<Figure> {
    let caption = "Each phase's share of a run, in the legend's order, with the run's time. A \
                   share that grows with the threads belongs to a phase that scales worse than \
                   the rest.";
    let seconds = |case: &Case| case.metric(PHASE_SECONDS).unwrap_or_default();
    let sound = group::only(cases, |case| case.is_sound());
    let chart = |title, cases: &[&Case]| {
        let parts = cases
            .iter()
            .flat_map(|case| seconds(case))
            .map(|(name, _)| name)
            .unique()
            .collect_vec();
        let sets = Sets::singly(cases);
        let bars = sets.bars(|name, case| {
            let seconds = seconds(case);
            let lengths =
                parts.iter().map(|part| seconds.get(part).and_then(|s| s.as_f64()).unwrap_or(0.0));
            let total: f64 = lengths.clone().sum();
            let lengths = lengths.map(|length| 100.0 * length / total).collect();
            (total > 0.0).then(|| Bar {
                name,
                lengths,
                interval: None,
                note: marked_time(case),
                style: None,
            })
        });
        Bars {
            heading: sets.heading(title, caption),
            unit: "% of the time".into(),
            parts,
            sets: bars,
        }
        .figures()
    };
    let longest = group::sweeps(&sound).into_iter().rev().max_by_key(Vec::len).unwrap_or_default();
    chart("phases", &group::widest(&sound))
        .into_iter()
        .chain(chart("phases by threads", &longest))
        .collect()
}
