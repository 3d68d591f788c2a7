//! Which cases of a program are clearly beaten, so that a time limit goes to the others.
//!
//! It is decided anew after each round. A case comes back if the leader's luck or the noise
//! turns out to have been misjudged.

use std::collections::HashSet;
use std::rc::Rc;

use itertools::Itertools;
use statrs::statistics::Statistics;

use super::runner::Batch;
use super::sampling::Samples;

/// A case is beaten if it is unlikely to be even this much faster than the leader, by so many
/// standard errors.
const INDIFFERENCE: f64 = 0.01;
const ERRORS: f64 = 2.0;
/// Until there are repeats, times are taken to scatter by this much, as if so many had shown it.
const USUAL_SCATTER: f64 = 0.04;
const USUAL_WEIGHT: f64 = 3.0;

/// Each command has a race of its own. As their samples are paired, all of them go on in any
/// setting in which one does.
pub fn mark_beaten(batch: &mut Batch) {
    let logs = batch.iter().map(|(_, m)| log_times(&m.samples)).collect_vec();
    let repeated = || logs.iter().filter(|logs| logs.len() > 1);
    let freedom = repeated().map(|logs| (logs.len() - 1) as f64).sum::<f64>();
    let squares = repeated().map(|logs| (logs.len() - 1) as f64 * logs.variance()).sum::<f64>();
    let variance = (squares + USUAL_WEIGHT * USUAL_SCATTER.powi(2)) / (freedom + USUAL_WEIGHT);

    let setting = |at: usize| {
        let case = batch[at].1.case;
        (Rc::as_ptr(&case.placement), case.params.get("env").cloned())
    };
    let entrants = (0..batch.len()).filter(|&at| !logs[at].is_empty());
    let mut open = HashSet::new();
    for race in entrants.into_group_map_by(|&at| batch[at].1.case.workload.variant).into_values() {
        let mean = |at: usize| logs[at].as_slice().mean();
        let Some(&leader) = race.iter().min_by(|&&a, &&b| mean(a).total_cmp(&mean(b))) else {
            continue;
        };
        let is_open = |&at: &usize| {
            let shares = 1.0 / logs[at].len() as f64 + 1.0 / logs[leader].len() as f64;
            let doubt = ERRORS * (variance * shares).sqrt() - INDIFFERENCE;
            mean(at) - mean(leader) <= doubt.max(0.0)
        };
        open.extend(race.iter().copied().filter(is_open).map(setting));
    }
    let beaten = (0..batch.len())
        .map(|at| !logs[at].is_empty() && !open.contains(&setting(at)))
        .collect_vec();
    batch.iter_mut().zip(beaten).for_each(|((_, m), is_beaten)| m.samples.is_beaten = is_beaten);
}

/// Of its clean runs. A case without any is not judged.
fn log_times(samples: &Samples) -> Vec<f64> {
    samples.history.clean().filter(|_| !samples.has_failed).map(f64::ln).collect()
}
