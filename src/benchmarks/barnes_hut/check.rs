//! Checks the forces by direct summation on a sample, in plain loops.

use anyhow::Result;
use bytemuck::{Pod, Zeroable};

use crate::affinity::Team;
use crate::benchmarks::support::{norm, relative};
use crate::data::Body;
use crate::distributed::Ranks;
use crate::kernels::nbody::{Precision, Settings};
use crate::suite::Check;

const FEWEST_SAMPLES: usize = 256;
/// A small system has more of its bodies checked, up to this many pairs.
const PAIRS: usize = 20_000_000;
/// Where pulls cancel, an error is judged against this part of their sum, not against nothing.
const CANCELLED: f64 = 1e-3;

/// A body's index in the input, its state and its acceleration.
pub type Stored = (usize, Body, [f64; 3]);

/// A body whose acceleration is checked.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Target {
    id: usize,
    position: [f64; 3],
    found: [f64; 3],
}

/// The RMS relative error of the accelerations, on bodies evenly spaced through those stored on all
/// ranks. A lost, doubled or altered body, or any value that is not finite, fails outright.
///
/// This rank began with `input`, and now has `len` bodies.
pub fn check(
    ranks: &Ranks,
    team: &Team,
    input: &[Body],
    (len, stored): (usize, impl Fn(usize) -> Stored + Sync),
    settings: &Settings,
    samples: Option<usize>,
) -> Result<Check> {
    let ((ids, n), (mine, _)) = (ranks.stretch(input.len()), ranks.stretch(len));
    let samples = samples.unwrap_or(FEWEST_SAMPLES.max(PAIRS / n)).min(n);
    let places = (0..samples).map(|sample| (2 * sample + 1) * n / (2 * samples));
    let targets = places.filter(|place| mine.contains(place)).map(|place| {
        let (id, body, found) = stored(place - mine.start);
        Target { id, position: body.position, found }
    });
    let targets = ranks.all_gather_slices(&Vec::from_iter(targets)).concat();
    let softening_squared = settings.softening.powi(2);
    let parts = team.region(|worker| {
        let (mut sums, mut fingerprint, mut intact) = (vec![[0.0; 4]; samples], 0u64, true);
        for index in worker.share(input.len()) {
            fingerprint = fingerprint.wrapping_sub(scramble(ids.start + index, &input[index]));
        }
        for place in worker.share(len) {
            let (id, source, acceleration) = stored(place);
            fingerprint = fingerprint.wrapping_add(scramble(id, &source));
            intact &= [source.position, source.velocity, acceleration]
                .as_flattened()
                .iter()
                .all(|value| value.is_finite());
            for (sum, target) in sums.iter_mut().zip(&targets).filter(|_| source.mass > 0.0) {
                let offset = [0, 1, 2].map(|axis| source.position[axis] - target.position[axis]);
                let squared = offset[0] * offset[0]
                    + offset[1] * offset[1]
                    + offset[2] * offset[2]
                    + softening_squared;
                let inverse = if target.id == id { 0.0 } else { 1.0 / squared.sqrt() };
                let pull = source.mass * inverse * inverse;
                (0..3).for_each(|axis| sum[axis] += pull * (offset[axis] * inverse));
                sum[3] += pull;
            }
        }
        (sums, fingerprint, intact)
    })?;

    let total = |sample: usize| {
        [0, 1, 2, 3].map(|index| parts.iter().map(|part| part.0[sample][index]).sum::<f64>())
    };
    let mut sums = Vec::from_iter((0..samples).map(total));
    ranks.sum(sums.as_flattened_mut());
    let errors = targets.iter().zip(&sums).map(|(Target { found, .. }, sum)| {
        let [x, y, z, pull] = sum.map(|value| settings.gravity * value);
        let error = norm([found[0] - x, found[1] - y, found[2] - z].into_iter());
        relative(error, norm([x, y, z].into_iter()).max(CANCELLED * pull))
    });
    let fingerprint = parts.iter().map(|part| part.1).fold(0, u64::wrapping_add);
    let verdicts = ranks.all_gather([fingerprint, parts.iter().all(|part| part.2).into()]);
    let is_whole = verdicts.iter().all(|verdict| verdict[1] == 1)
        && verdicts.iter().map(|verdict| verdict[0]).fold(0, u64::wrapping_add) == 0;
    Ok(Check::new(
        if is_whole { norm(errors) / (samples as f64).sqrt() } else { f64::NAN },
        tolerance(settings),
    ))
}

/// Sums of this agree for two lists only if, barring a 2⁻⁶⁴ chance, they have the same numbers with
/// the same masses.
fn scramble(id: usize, body: &Body) -> u64 {
    use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
    BuildHasherDefault::<DefaultHasher>::default().hash_one((id, body.mass.to_bits()))
}

/// Three times the error of a uniform sphere, the worst of the models, plus rounding.
fn tolerance(settings: &Settings) -> f64 {
    0.04 * settings.theta.powi(2).max(settings.theta.powi(4))
        + if settings.precision == Precision::Mixed { 1e-4 } else { 1e-11 }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::affinity::Placement;
    use crate::data::Model;
    use crate::kernels::nbody::Simulation;

    #[test]
    fn wrong_forces_and_lost_bodies_fail() {
        let (team, settings) = (Team::new(&Placement::unpinned(3)).unwrap(), Settings::default());
        let bodies = Model::Plummer.generate(&team, 1000, 1).unwrap();
        let mut simulation = Simulation::new(&team, &bodies, &settings).unwrap();
        simulation.evaluate(&team).unwrap();
        let passes = |corrupt: fn(usize, &mut Stored)| {
            let stored = |place| {
                let mut stored = simulation.stored(place);
                corrupt(place, &mut stored);
                stored
            };
            check(&Ranks::default(), &team, &bodies, (1000, stored), &settings, Some(100))
                .unwrap()
                .passed
        };
        assert!(passes(|_, _| ()));
        assert!(!passes(|_, stored| stored.2 = stored.2.map(|value| value * 1.03)));
        assert!(!passes(|place, stored| stored.2[0] *= if place == 0 { f64::NAN } else { 1.0 }));
        assert!(!passes(|_, stored| stored.0 = stored.0.max(1)));
        assert!(!passes(|place, stored| stored.1.mass *= if place == 0 { 1.01 } else { 1.0 }));
    }
}
