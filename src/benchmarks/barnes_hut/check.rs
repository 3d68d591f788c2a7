//! Checks the forces by direct summation on a sample, in plain loops.

use anyhow::Result;
use bytemuck::{Pod, Zeroable};
use itertools::{Itertools, izip};

use crate::affinity::Team;
use crate::benchmarks::shared::sample;
use crate::data::Body;
use crate::distributed::Ranks;
use crate::kernels::nbody::{NEGLIGIBLE, Precision, Settings};
use crate::kernels::shared::norms::{largest, norm, relative};
use crate::record::Check;
use crate::simd::{Cpu, Task};

const FEWEST_SAMPLES: usize = 256;
/// The bodies at most risk are checked too, up to this many.
const AT_RISK: usize = 128;
/// The bodies along the curve with which an acceleration is compared.
const NEIGHBOURS: usize = 1024;
/// No one body may err by more than this many tolerances, however large the sample: an ordinary
/// one, and one of those at most risk.
const WORST_BODY: [f64; 2] = [20.0, 100.0];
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
    /// 1 if it was picked for its risk, and so stands for itself alone.
    is_at_risk: usize,
}

/// Adds one source's pull on each target, and its size. The targets' coordinates and sums lie
/// in rows, so that the compiler can use vectors.
struct Pulls<'a> {
    source: (usize, Body),
    ids: &'a [usize],
    positions: &'a [Vec<f64>; 3],
    softening_squared: f64,
    sums: &'a mut [Vec<f64>; 4],
}

impl Task for Pulls<'_> {
    type Output = ();

    #[inline(always)]
    fn run<C: Cpu>(self, _: C) {
        let Self {
            source: (source, Body { mass, position, .. }),
            ids,
            positions: [xs, ys, zs],
            softening_squared,
            sums,
        } = self;
        let [ax, ay, az, pulls] = sums;
        for (&id, x, y, z, ax, ay, az, pulls) in
            izip!(ids, xs, ys, zs, &mut *ax, &mut *ay, &mut *az, &mut *pulls)
        {
            let [x, y, z] = [position[0] - x, position[1] - y, position[2] - z];
            let inverse = 1.0 / (x * x + y * y + z * z + softening_squared).sqrt();
            let inverse = if id == source { 0.0 } else { inverse };
            let pull = mass * inverse * inverse;
            *ax += pull * (x * inverse);
            *ay += pull * (y * inverse);
            *az += pull * (z * inverse);
            *pulls += pull;
        }
    }
}

/// Relative errors of the accelerations. Both are NaN if the bodies are not whole.
pub struct ForceErrors {
    pub rms: f64,
    pub worst: f64,
    pub check: Check,
}

/// The errors of the accelerations, on bodies evenly spaced through those stored on all ranks, and
/// on those at most risk. A lost, doubled or altered body, or any value that is not finite, fails outright.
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
    let even = sample::places(n, FEWEST_SAMPLES, samples);
    let count = (AT_RISK.min(even.len() / 2) * len).div_ceil(n);
    let risky = most_at_risk(team, len, |place| stored(place).2, count)?;
    let even =
        even.into_iter().filter(|place| mine.contains(place)).map(|place| place - mine.start);
    let even = even.filter(|place| !risky.contains(place)).map(|place| (place, 0));
    let targets = even.chain(risky.iter().map(|&place| (place, 1))).map(|(place, is_at_risk)| {
        let (id, body, found) = stored(place);
        Target { id, position: body.position, found, is_at_risk }
    });
    let targets = ranks.all_gather_slices(&Vec::from_iter(targets)).concat();
    let target_ids = &Vec::from_iter(targets.iter().map(|target| target.id));
    let positions = &[0, 1, 2].map(|axis| targets.iter().map(|own| own.position[axis]).collect());
    let softening_squared = settings.softening.powi(2);
    let parts = team.region(|worker| {
        let sums = &mut [(); 4].map(|()| vec![0.0; targets.len()]);
        let (mut fingerprint, mut intact) = (0u64, true);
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
            if source.mass > 0.0 {
                let (source, ids) = ((id, source), target_ids);
                settings.isa.run(Pulls { source, ids, positions, softening_squared, sums });
            }
        }
        let sums = (0..targets.len()).map(|target| sums.each_ref().map(|row| row[target]));
        (Vec::from_iter(sums), fingerprint, intact)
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
    let risky: usize = targets.iter().map(|target| target.is_at_risk).sum();
    let others = (n - risky) as f64 / (targets.len() - risky) as f64;
    let stands_for = targets.iter().map(|target| if target.is_at_risk == 1 { 1.0 } else { others });
    let weighted = errors.clone().zip(stands_for).map(|(error, bodies)| error * bodies.sqrt());
    let (rms, worst) = (norm(weighted) / (n as f64).sqrt(), largest(errors.clone()));
    let alone = errors.zip(&targets).map(|(error, target)| error / WORST_BODY[target.is_at_risk]);
    Ok(ForceErrors { rms, worst, check: Check::new(largest(alone.chain([rms])), tolerance) })
}

/// The `count` places whose accelerations are the weakest beside those of their neighbours. Pulls
/// cancel there, so an ordinary error is a large part of what is left.
fn most_at_risk(
    team: &Team,
    len: usize,
    acceleration: impl Fn(usize) -> [f64; 3] + Sync,
    count: usize,
) -> Result<Vec<usize>> {
    let order = |a: &(f64, usize), b: &(f64, usize)| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1));
    let weakest = team.region(|worker| {
        let runs = worker.share(len.div_ceil(NEIGHBOURS)).flat_map(|run| {
            let places = run * NEIGHBOURS..len.min((run + 1) * NEIGHBOURS);
            let size = |place| norm(acceleration(place).into_iter()).max(f64::MIN_POSITIVE).ln();
            let sizes = Vec::from_iter(places.clone().map(size));
            let mean = sizes.iter().sum::<f64>() / sizes.len() as f64;
            sizes.into_iter().map(move |size| size - mean).zip(places)
        });
        runs.k_smallest_by(count, order).collect_vec()
    })?;
    Ok(weakest.into_iter().flatten().k_smallest_by(count, order).map(|own| own.1).collect())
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
    fn a_heavy_tail_of_errors_cannot_hide_between_the_samples() {
        let (team, points) = (Team::new(&Placement::unpinned(2)).unwrap(), rod(20_001));
        let at_rest = |&(mass, position)| Body { mass, position, ..Body::default() };
        let bodies = Vec::from_iter(points.iter().map(at_rest));
        let settings = Settings { accuracy: Some(1e-5), ..Settings::default() }.resolved();
        let mut simulation = Simulation::new(&team, &bodies, &settings).unwrap();
        simulation.evaluate(&team).unwrap();
        // The same small push on all bodies matters only near the middle.
        let passes = |push: f64| {
            let stored = |place| {
                let (id, body, [x, y, z]) = simulation.stored(place);
                (id, body, [x, y + push, z])
            };
            let stored = (bodies.len(), stored);
            check(&Ranks::default(), &team, &bodies, stored, &settings, Some(64))
                .unwrap()
                .check
                .passed
        };
        assert!(passes(0.0));
        assert!(!passes(0.03));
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
