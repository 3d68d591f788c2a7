//! Checks a pass against all pairs on a sample of the particles, and its total on all of them.

use anyhow::Result;
use rayon::slice::ParallelSliceMut;

use super::{Physics, offset};
use crate::affinity::Team;
use crate::benchmarks::shared::sample;
use crate::kernels::locality::particles::Cloud;
use crate::kernels::shared::norms::{largest, relative};
use crate::record::Check;

const FEWEST_SAMPLES: usize = 128;
/// No particle is this fast, so one that has gone further was given another's number.
const SPEED_LIMIT: f64 = 100.0;

/// `ids` and `found` are the system's own, except in tests.
pub fn check<S: Physics>(
    team: &Team,
    (system, cloud, steps): (&S, Cloud, usize),
    ids: &[u32],
    found: impl Fn(usize) -> [f64; 4] + Sync,
) -> Result<Check> {
    let len = cloud.len;
    let targets = sample::places(len, FEWEST_SAMPLES, None);
    let error_of = |&target: &usize| {
        let (mut rest, mut scale) = (found(target), 1.0);
        for effect in (0..len).filter_map(|source| system.effect(target, source)) {
            rest = std::array::from_fn(|index| rest[index] - effect[index]);
            scale += largest(effect);
        }
        largest(rest) / scale
    };
    let errors =
        team.region(|worker| largest(targets[worker.share(targets.len())].iter().map(error_of)))?;

    // Action equals reaction, so a pair that either end has lost shows in the total.
    let imbalance = |axis: usize| {
        let values = (0..len).map(|index| found(index)[axis]);
        relative(values.clone().sum(), values.map(f64::abs).sum())
    };
    let reach = SPEED_LIMIT * S::DT * steps as f64;
    let is_in_reach = |(index, &id): (usize, &u32)| {
        offset(system.position(index), cloud.position(id as usize)).1 <= reach * reach
    };
    let mut sorted = ids.to_vec();
    team.install(|| sorted.par_sort_unstable())?;
    let is_whole = sorted.into_iter().eq(0..len as u32) && ids.iter().enumerate().all(is_in_reach);
    let error = largest(errors.into_iter().chain([0, 1, 2].map(imbalance)));
    Ok(Check::new(if is_whole { error } else { f64::NAN }, 1e-12))
}
