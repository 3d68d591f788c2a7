//! Ratios of times, and how far they can be trusted. Measured times have intervals. A simulated
//! time has none, so a fixed margin stands in where something has to be decided.

use super::case::Case;
use crate::record::statistics::{Ratio, ratio, ratio_among};

/// The share by which two simulated times of one study must differ.
pub const WITHIN_STUDY: f64 = 0.1;
/// The same for two studies, between which the real machine's speed may have changed too.
pub const BETWEEN_STUDIES: f64 = 0.25;
/// With fewer runs, a simulated time keeps too much of their noise for either margin.
const MIN_RUNS: usize = 3;

/// One time over another, as it is shown.
pub fn shown(top: &Case, bottom: &Case) -> Ratio {
    match top.simulated {
        Some(_) => Ratio { value: top.cost() / bottom.cost(), interval: None },
        None => ratio(&costs(top), &costs(bottom)),
    }
}

fn costs(case: &Case) -> Vec<f64> {
    case.seconds.samples.iter().map(|seconds| case.scale * seconds).collect()
}

/// The same, for one of `count` ratios that are judged together, with the `margin` as the
/// interval of simulated times. Without an interval, the samples are too few to tell.
pub fn judged(top: &Case, bottom: &Case, count: usize, margin: f64) -> Ratio {
    if top.simulated.is_none() {
        return ratio_among(count, &costs(top), &costs(bottom));
    }
    let (value, factor) = (shown(top, bottom).value, 1.0 + margin);
    let has_runs = [top, bottom].iter().all(|side| side.seconds.samples.len() >= MIN_RUNS);
    Ratio { value, interval: has_runs.then_some([value / factor, value * factor]) }
}
