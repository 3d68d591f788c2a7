//! Checks the forces by direct summation on a sample, in plain loops.

use anyhow::Result;
use bytemuck::{Pod, Zeroable};

use crate::affinity::Team;
use crate::benchmarks::shared::sample;
use crate::data::Body;
use crate::distributed::Ranks;
use crate::kernels::nbody::{NEGLIGIBLE, Precision, Settings};
use crate::kernels::shared::norms::{largest, norm, relative};
use crate::record::Check;

const FEWEST_SAMPLES: usize = 256;
/// No one body may err by more than this many tolerances, however large the sample.
const WORST_BODY: f64 = 20.0;
const F64_ROUNDING: f64 = 1e-11;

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

/// Relative errors of the accelerations. Both are NaN if the bodies are not whole.
pub struct ForceErrors {
    pub rms: f64,
    pub worst: f64,
    pub check: Check,
}

/// The errors of the accelerations, on bodies evenly spaced through those stored on all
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
) -> Result<ForceErrors> {
    let ((ids, n), (mine, _)) = (ranks.global_range(input.len()), ranks.global_range(len));
    let places = sample::places(n, FEWEST_SAMPLES, samples).into_iter();
    let samples = places.len();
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

    let (sums, fingerprints, intact): (Vec<_>, Vec<_>, Vec<_>) = parts.into_iter().collect();
    let sums = ranks.sum_lists(&sums);
    let (tolerance, rounding) = tolerance(settings);
    // Where pulls cancel, an error is judged against this part of their sum, not against nothing.
    let floor = NEGLIGIBLE.max(1e-3 * rounding / tolerance);
    let errors = targets.iter().zip(&sums).map(|(Target { found, .. }, sum)| {
        let [x, y, z, pull] = sum.map(|value| settings.gravity * value);
        let error = norm([found[0] - x, found[1] - y, found[2] - z].into_iter());
        relative(error, norm([x, y, z].into_iter()).max(floor * pull))
    });
    let fingerprint = fingerprints.into_iter().fold(0, u64::wrapping_add);
    let is_whole = ranks.all_gather(fingerprint).into_iter().fold(0, u64::wrapping_add) == 0
        && !ranks.any(intact.contains(&false));
    let errors = errors.map(|error| if is_whole { error } else { f64::NAN });
    let (rms, worst) = (norm(errors.clone()) / (samples as f64).sqrt(), largest(errors));
    Ok(ForceErrors { rms, worst, check: Check::new(largest([rms, worst / WORST_BODY]), tolerance) })
}

/// What to change after a check has failed.
pub fn remedy(errors: &ForceErrors, settings: &Settings) -> String {
    if errors.rms.is_nan() {
        return "a body was lost or a value is not finite; raise --softening, or shorten --dt"
            .into();
    }
    let exact = if settings.precision == Precision::Mixed {
        "--theta 0 --precision f64"
    } else {
        "--theta 0"
    };
    let option = if settings.accuracy.is_some() { "--accuracy" } else { "--theta" };
    format!(
        "the worst force is off by {:.1e} of its size, as happens where pulls nearly cancel; a lower \
         {option} is more accurate, and {exact} sums all pairs",
        errors.worst
    )
}

/// Sums of this agree for two lists only if, barring a 2⁻⁶⁴ chance, they have the same numbers with
/// the same masses.
fn scramble(id: usize, body: &Body) -> u64 {
    use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
    BuildHasherDefault::<DefaultHasher>::default().hash_one((id, body.mass.to_bits()))
}

/// Four times the error of a uniform sphere, the worst of the models, plus rounding; and the
/// rounding alone. An accuracy that was asked for stands as it is.
fn tolerance(settings: &Settings) -> (f64, f64) {
    if let Some(error) = settings.accuracy {
        return (error, F64_ROUNDING);
    }
    let rounding = if settings.precision == Precision::Mixed { 1e-4 } else { F64_ROUNDING };
    (0.04 * settings.theta.powi(2).max(settings.theta.powi(4)) + rounding, rounding)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::affinity::Placement;
    use crate::data::Model;
    use crate::data::random::Stream;
    use crate::kernels::nbody::{Simulation, Walk};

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
                .check
                .passed
        };
        assert!(passes(|_, _| ()));
        assert!(!passes(|_, stored| stored.2 = stored.2.map(|value| value * 1.03)));
        assert!(!passes(|place, stored| stored.2[0] *= if place == 0 { f64::NAN } else { 1.0 }));
        assert!(!passes(|_, stored| stored.0 = stored.0.max(1)));
        assert!(!passes(|place, stored| stored.1.mass *= if place == 0 { 1.01 } else { 1.0 }));
    }

    /// The errors after `corrupt` has seen each stored body.
    fn errors_of(
        points: &[(f64, [f64; 3])],
        settings: Settings,
        corrupt: fn(&mut Stored),
    ) -> ForceErrors {
        let team = Team::new(&Placement::unpinned(2)).unwrap();
        let bodies = Vec::from_iter(points.iter().map(|&(mass, position)| Body {
            mass,
            position,
            ..Body::default()
        }));
        let mut simulation = Simulation::new(&team, &bodies, &settings).unwrap();
        simulation.evaluate(&team).unwrap();
        let stored = |place| {
            let mut stored = simulation.stored(place);
            corrupt(&mut stored);
            stored
        };
        check(&Ranks::default(), &team, &bodies, (bodies.len(), stored), &settings, None).unwrap()
    }

    type Masses = Vec<(f64, [f64; 3])>;

    fn rod(count: u32) -> Masses {
        (0..count).map(|at| (1.0, [f64::from(at) / f64::from(count), 0.0, 0.0])).collect()
    }

    /// Where pulls cancel or errors add up. `large` counts the bodies of the sphere.
    fn hard_shapes(large: usize) -> [(&'static str, Masses); 6] {
        let mut random = Stream::new(1, 0);
        let mut in_ball = |count| {
            let cube = std::iter::repeat_with(|| [(); 3].map(|()| random.signed()));
            Vec::from_iter(cube.filter(|point| norm(point.iter().copied()) < 1.0).take(count))
        };
        let with_mass = |mass: f64, points: Vec<[f64; 3]>, moved: fn([f64; 3]) -> [f64; 3]| {
            Vec::from_iter(points.into_iter().map(|point| (mass, moved(point))))
        };
        let shell =
            with_mass(1.0, in_ball(3000), |point| point.map(|x| x / norm(point.into_iter())));
        let tracers = with_mass(0.0, in_ball(700), |point| point.map(|x| 0.7 * x));
        let lattice = itertools::iproduct!(0..13, 0..13, 0..13)
            .map(|(x, y, z)| (1.0, [x, y, z].map(f64::from)));
        [
            ("short rod", rod(301)),
            ("long rod", rod(4000)),
            ("shell", [shell, tracers].concat()),
            ("lattice", lattice.collect()),
            ("disc", with_mass(1.0, in_ball(3 * large), |[x, y, _]| [x, y, 0.0])),
            ("sphere", with_mass(1.0, in_ball(large), |point| point)),
        ]
    }

    #[test]
    fn the_defaults_are_right_on_hard_shapes() {
        for (name, points) in hard_shapes(10_000) {
            for walk in [Walk::Group, Walk::Body] {
                let settings = Settings { walk, ..Settings::default() };
                let ForceErrors { rms, worst, .. } = errors_of(&points, settings, |_| ());
                assert!(rms < 7e-3 && worst < 5e-2, "{name}, {walk:?}: {rms:e}, {worst:e}");
            }
        }
    }

    #[test]
    fn an_accuracy_holds_on_hard_shapes_and_is_what_the_check_asks() {
        let asking = |error| Settings { accuracy: Some(error), ..Settings::default() }.resolved();
        for (name, points) in hard_shapes(2500) {
            for error in [3e-3, 1e-4] {
                let ForceErrors { rms, check, .. } = errors_of(&points, asking(error), |_| ());
                assert!(check.passed && rms < error, "{name}, {error:e}: {rms:e}");
            }
        }
        assert!(
            !errors_of(&rod(500), asking(1e-6), |stored| stored.2[0] *= 1.000_002).check.passed
        );
    }

    #[test]
    fn one_reversed_force_in_the_middle_of_a_rod_fails() {
        for reverse in [
            (|stored| stored.2[0] *= if stored.0 == 250 { -1.0 } else { 1.0 }) as fn(&mut Stored),
            |stored| stored.2[0] *= if stored.0 == 249 { 0.0 } else { 1.0 },
        ] {
            let errors = errors_of(&rod(500), Settings::default(), reverse);
            assert!(
                !errors.check.passed && remedy(&errors, &Settings::default()).contains("--theta 0")
            );
        }
    }
}
