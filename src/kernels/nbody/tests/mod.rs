use itertools::Itertools;

use super::*;
use crate::Error;
use crate::affinity::{Placement, Team};
use crate::data::random::Stream;
use crate::data::{Body, Model};
use crate::kernels::tree::Point;
use crate::kernels::tree::build::node;
use crate::kernels::tree::essential::{Essentials, Lists, Received};
use crate::simd::Isa;

mod shapes;

const WALKS: [(Walk, Precision); 3] =
    [(Walk::Group, Precision::Mixed), (Walk::Group, Precision::F64), (Walk::Body, Precision::F64)];

fn team(threads: usize) -> Team {
    Team::new(&Placement::unpinned(threads)).unwrap()
}

fn plummer(count: usize) -> Vec<Body> {
    Model::Plummer.generate(&team(1), count, 1).unwrap()
}

fn at_rest(mass: f64, position: [f64; 3]) -> Body {
    Body { mass, position, velocity: [0.0; 3] }
}

fn altered(count: usize, alter: impl Fn(usize, &mut Body)) -> Vec<Body> {
    let mut bodies = plummer(count);
    bodies.iter_mut().enumerate().for_each(|(index, body)| alter(index, body));
    bodies
}

fn run(
    team: &Team,
    bodies: &[Body],
    settings: &Settings,
    steps: usize,
    dt: f64,
) -> (Simulation, Cost) {
    let mut simulation = Simulation::new(team, bodies, settings).unwrap();
    let first = simulation.evaluate(team).unwrap();
    let last = (0..steps).fold(first, |_, _| simulation.step(team, dt).unwrap());
    (simulation, last)
}

fn all_pairs(bodies: &[Body], softening: f64) -> Vec<[f64; 3]> {
    let on = |(index, target): (usize, &Body)| {
        let others = bodies
            .iter()
            .enumerate()
            .filter(|&(other, source)| other != index && source.mass > 0.0);
        others.fold([0.0; 3], |sum, (_, source)| {
            let offset = [0, 1, 2].map(|axis| source.position[axis] - target.position[axis]);
            let squared =
                offset.iter().map(|value| value * value).sum::<f64>() + softening * softening;
            [0, 1, 2].map(|axis| sum[axis] + source.mass / squared * offset[axis] / squared.sqrt())
        })
    };
    bodies.iter().enumerate().map(on).collect()
}

/// The RMS and the largest relative error.
fn errors(found: &[[f64; 3]], expected: &[[f64; 3]]) -> (f64, f64) {
    let squares = found.iter().zip(expected).map(|(&found, &expected)| {
        if found == expected {
            0.0
        } else {
            node::squared_distance(found, expected) / node::squared_distance(expected, [0.0; 3])
        }
    });
    ((squares.clone().sum::<f64>() / found.len() as f64).sqrt(), squares.fold(0.0, f64::max).sqrt())
}

/// Every walk gets the forces right, and without resorting to all pairs.
fn assert_right(bodies: &[Body], softening: f64) {
    let (team, expected) = (team(3), all_pairs(bodies, softening));
    for isa in Isa::available() {
        for (walk, precision) in WALKS {
            let settings = Settings { softening, walk, precision, isa, ..Default::default() };
            let (simulation, cost) = run(&team, bodies, &settings, 0, 0.0);
            let (rms, worst) = errors(&simulation.accelerations(), &expected);
            assert!(rms < 5e-3 && worst < 0.1, "{rms:e} {worst:e} {settings:?}");
            let interactions: u64 = cost.work.iter().map(|work| work.interactions).sum();
            assert!(interactions < 1500 * bodies.len() as u64, "{interactions} {settings:?}");
        }
    }
    let settings = Settings { softening, accuracy: Some(1e-4), ..Default::default() };
    let (rms, _) = errors(&run(&team, bodies, &settings, 0, 0.0).0.accelerations(), &expected);
    assert!(rms < 1e-4, "{rms:e} with series");
}

#[test]
fn theta_zero_sums_all_pairs() {
    let bodies = plummer(700);
    for softening in [0.0, 0.05] {
        let expected = all_pairs(&bodies, softening);
        for isa in Isa::available() {
            for (walk, precision) in WALKS {
                let settings =
                    Settings { theta: 0.0, softening, walk, precision, isa, ..Default::default() };
                let (_, worst) =
                    errors(&run(&team(2), &bodies, &settings, 0, 0.0).0.accelerations(), &expected);
                assert!(
                    worst < if precision == Precision::Mixed { 1e-4 } else { 1e-13 },
                    "{worst:e} {settings:?}"
                );
            }
        }
    }
}

#[test]
fn the_defaults_keep_a_plummer_models_error_within_1_5e_3() {
    for count in [1000, 6000] {
        let bodies = plummer(count);
        let expected = all_pairs(&bodies, Settings::default().softening);
        for (walk, precision) in WALKS {
            let simulation =
                run(&team(2), &bodies, &Settings { walk, precision, ..Default::default() }, 0, 0.0)
                    .0;
            let (rms, _) = errors(&simulation.accelerations(), &expected);
            assert!(rms < 1.5e-3, "{count} {walk:?}: {rms:e}");
        }
    }
}

#[test]
fn an_accuracy_is_reached_on_every_instruction_set_and_not_by_summing_all_pairs() {
    // Distant clumps meet through series even at the smallest errors.
    let bodies = altered(2400, |index, body| {
        let place = [index % 2, index / 2 % 2, index / 4 % 2].map(|side| 4.0 + 16.0 * side as f64);
        body.position = [0, 1, 2].map(|axis| place[axis] + body.position[axis].tanh());
    });
    for (error, softening) in [(1e-3, 0.0), (1e-5, 0.5), (1e-8, 0.5), (1e-9, 0.0)] {
        let expected = all_pairs(&bodies, softening);
        for isa in Isa::available() {
            let settings = Settings { accuracy: Some(error), softening, isa, ..Default::default() };
            let (simulation, cost) = run(&team(2), &bodies, &settings, 0, 0.0);
            let (rms, _) = errors(&simulation.accelerations(), &expected);
            let interactions: u64 = cost.work.iter().map(|work| work.interactions).sum();
            assert!(rms < error && interactions < 2400 * 2400 / 4, "{rms:e} {settings:?}");
        }
    }
}

#[test]
fn an_accuracy_holds_where_the_pulls_of_close_neighbours_cancel() {
    let rod = Vec::from_iter((0..3000).map(|at| at_rest(1.0, [f64::from(at) / 3000.0, 0.0, 0.0])));
    let settings = Settings { accuracy: Some(3e-6), softening: 0.0, ..Default::default() };
    let found = run(&team(2), &rod, &settings, 0, 0.0).0.accelerations();
    let (rms, _) = errors(&found, &all_pairs(&rod, 0.0));
    assert!(rms < 3e-6, "{rms:e}");
}

#[test]
fn series_give_the_same_bits_on_any_team_and_even_out_cost_zones() {
    let bodies = plummer(5000);
    let result = |threads, balance| {
        let settings = Settings { accuracy: Some(1e-3), balance, ..Default::default() };
        let (simulation, cost) = run(&team(threads), &bodies, &settings, 1, 0.001);
        (simulation.accelerations(), cost.work.iter().map(|work| work.interactions).collect_vec())
    };
    let (expected, total) = result(1, Balance::Static);
    for (threads, balance) in
        [(2, Balance::Dynamic), (5, Balance::CostZones), (97, Balance::Static)]
    {
        let (found, work) = result(threads, balance);
        assert!(found == expected && work.iter().sum::<u64>() == total[0], "{threads} threads");
        let heaviest = work.into_iter().max().unwrap() * threads as u64;
        assert!(balance != Balance::CostZones || heaviest < total[0] * 21 / 20);
    }
}

#[test]
fn any_team_and_balancer_give_the_same_bits() {
    // The outlier makes the team key the cluster again.
    for bodies in [
        plummer(5),
        plummer(3000),
        [plummer(20_000), vec![at_rest(1.0, [1e23, 0.0, 0.0])]].concat(),
    ] {
        let result = |threads, balance| {
            let simulation =
                run(&team(threads), &bodies, &Settings { balance, ..Default::default() }, 2, 0.01)
                    .0;
            (simulation.bodies(), simulation.accelerations())
        };
        let expected = result(1, Balance::Static);
        for (threads, balance) in [
            (2, Balance::CostZones),
            (3, Balance::Dynamic),
            (7, Balance::Static),
            (240, Balance::CostZones),
        ] {
            assert!(
                result(threads, balance) == expected,
                "{} bodies, {threads} threads",
                bodies.len()
            );
        }
    }
}

#[test]
fn the_body_tiled_and_pool_walks_give_the_same_bits_sorted_or_not() {
    let bodies = plummer(4000);
    let result = |walk, sorted| {
        run(&team(3), &bodies, &Settings { walk, sorted, ..Default::default() }, 0, 0.0)
            .0
            .accelerations()
    };
    let expected = result(Walk::Body, true);
    for walk in
        [Walk::Tiled, Walk::Pool { size: 256, window: 1 }, Walk::Pool { size: 7, window: 16 }]
    {
        assert!(result(walk, true) == expected, "{walk:?}");
    }
    assert!(result(Walk::Body, false) == expected);
}

#[test]
fn cost_zones_even_out_what_static_does_not() {
    let imbalance = |balance| {
        let work =
            run(&team(16), &plummer(30_000), &Settings { balance, ..Default::default() }, 1, 0.001)
                .1
                .work;
        let counts = work.iter().map(|work| work.interactions as f64);
        counts.clone().fold(0.0, f64::max) / (counts.sum::<f64>() / 16.0)
    };
    let (zones, equal) = (imbalance(Balance::CostZones), imbalance(Balance::Static));
    assert!(zones < 1.05 && equal > 1.2, "{zones} {equal}");
}

/// How far a body on an ellipse is from its start after one period.
fn kepler_error(steps: usize) -> f64 {
    let (eccentricity, period): (f64, _) = (0.5, std::f64::consts::TAU);
    let speed = ((1.0 - eccentricity) / (1.0 + eccentricity)).sqrt();
    let planet =
        Body { mass: 0.0, position: [1.0 + eccentricity, 0.0, 0.0], velocity: [0.0, speed, 0.0] };
    let settings =
        Settings { softening: 0.0, gravity: 0.25, precision: Precision::F64, ..Default::default() };
    let end =
        run(&team(1), &[at_rest(4.0, [0.0; 3]), planet], &settings, steps, period / steps as f64)
            .0
            .bodies();
    node::squared_distance(end[1].position, planet.position).sqrt()
}

#[test]
fn a_kepler_orbit_closes_at_second_order() {
    let (coarse, fine) = (kepler_error(200), kepler_error(400));
    assert!(fine < 2e-3 && (3.9..4.1).contains(&(coarse / fine)), "{coarse} {fine}");
}

#[test]
fn a_cluster_keeps_its_energy() {
    let (team, bodies, settings) =
        (team(2), plummer(1000), Settings { softening: 0.05, ..Default::default() });
    let energy = |steps| {
        let mut simulation = run(&team, &bodies, &settings, steps, 0.01).0;
        let kinetic = simulation
            .bodies()
            .into_iter()
            .map(|body| 0.5 * body.mass * node::squared_distance(body.velocity, [0.0; 3]));
        kinetic.sum::<f64>() + simulation.potential_energy(&team).unwrap()
    };
    let (start, end) = (energy(0), energy(100));
    assert!((start + 0.25).abs() < 0.03 && (end / start - 1.0).abs() < 5e-4, "{start} {end}");
}

#[test]
fn one_body_and_two() {
    for softening in [0.0, 0.01] {
        assert_right(&[at_rest(2.0, [1.0, 2.0, 3.0])], softening);
        assert_right(&[at_rest(2.0, [1.0, 2.0, 3.0]), at_rest(3.0, [0.0; 3])], softening);
    }
}

#[test]
fn coincident_bodies_need_softening() {
    let bodies = altered(3000, |index, body| {
        body.position = if index % 5 == 1 { [0.3, 0.2, 0.1] } else { body.position }
    });
    assert_right(&bodies, 0.01);
    for (walk, precision) in WALKS {
        let (team, settings) =
            (team(2), Settings { softening: 0.0, walk, precision, ..Default::default() });
        let error = Simulation::new(&team, &bodies, &settings)
            .unwrap()
            .evaluate(&team)
            .unwrap_err()
            .to_string();
        assert!(error.starts_with("in step 0, bodies 2 and 7 coincide"), "{error}");
    }
}

#[test]
fn massless_tracers() {
    assert_right(&altered(3000, |_, body| body.mass *= f64::from(body.position[0] > 0.0)), 0.0);
    assert_right(&altered(300, |_, body| body.mass = 0.0), 0.0);
    assert_right(&[at_rest(1.0, [1.0; 3]), at_rest(0.0, [0.0; 3]), at_rest(0.0, [0.0; 3])], 0.0);
}

#[test]
fn one_body_at_1e23() {
    for count in [30, 3000] {
        for side in [1e23, -1e23] {
            assert_right(&[plummer(count), vec![at_rest(1e-3, [side, side, 0.0])]].concat(), 0.0);
        }
    }
}

#[test]
fn a_cluster_far_from_the_origin() {
    assert_right(
        &altered(3000, |_, body| body.position = body.position.map(|value| value + 1e7)),
        0.0,
    );
}

#[test]
fn a_flat_disc() {
    assert_right(&altered(3000, |_, body| body.position[2] = 0.0), 0.0);
}

#[test]
fn units_whose_squares_overflow_or_underflow_f32() {
    for (mass, length) in [(2e41, 3e20), (1e-40, 1e-25)] {
        assert_right(
            &altered(3000, |_, body| {
                *body = at_rest(body.mass * mass, body.position.map(|value| value * length))
            }),
            0.0,
        );
    }
}

#[test]
fn hard_binaries() {
    let mut bodies = plummer(3000);
    let partners = bodies[..50]
        .iter()
        .map(|body| at_rest(body.mass, body.position.map(|value| value + 3e-8)))
        .collect::<Vec<_>>();
    bodies.extend(partners);
    assert_right(&bodies, 0.0);
}

#[test]
fn any_bodies_can_leave_and_join_on_any_team() {
    let (bodies, settings) = (plummer(300), Settings::default());
    for (threads, stride, joining) in itertools::iproduct!([1, 7], [1, 3, 200], [0, 20, 200]) {
        let team = team(threads);
        let part =
            |first, len| Simulation::of_part(&team, &bodies[first..][..len], first, &settings);
        let (mut here, there) = (part(0, 100).unwrap(), part(100, joining).unwrap());
        let arrivals = Vec::from_iter((0..joining).map(|place| there.migrant(place)));
        let left = Vec::from_iter((0..100).step_by(stride));
        here.replace(&team, &left, &Vec::from_iter(arrivals.chunks(9))).unwrap();
        here.evaluate(&team).unwrap();
        let mut found = Vec::from_iter((0..here.len()).map(|place| here.stored(place)));
        found.sort_by_key(|stored| stored.0);
        let expected = (0..100 + joining).filter(|id| *id >= 100 || id % stride != 0);
        assert!(
            found.iter().map(|stored| (stored.0, stored.1)).eq(expected.map(|id| (id, bodies[id])))
        );
    }
}

/// The RMS error of the first `cut` bodies along x, with the rest on another rank; and what that sent.
fn slice_of(mut bodies: Vec<Body>, cut: usize, settings: &Settings) -> (f64, Received<Point>) {
    let team = team(3);
    bodies.sort_by(|a, b| a.position[0].total_cmp(&b.position[0]));
    let [mut slice, mut rest] = [0..cut, cut..bodies.len()].map(|ids| {
        let mut part =
            Simulation::of_part(&team, &bodies[ids.clone()], ids.start, settings).unwrap();
        part.build(&team).unwrap();
        part
    });
    let subdomains = [&mut slice, &mut rest].map(|part| part.subdomain(&team).unwrap());
    let Essentials { points, cells } = rest.essentials(&team, (&subdomains, 1), 0).unwrap();
    fn first<T>(lists: Lists<T>) -> Vec<Vec<T>> {
        lists.into_iter().map(|mut by_rank| by_rank.swap_remove(0)).collect()
    }
    let cells = cells.map(|(cells, series)| (first(cells), series));
    let received = Received { points: first(points), cells };
    slice.import(&team, &received, &subdomains[0]).unwrap();
    slice.walk(&team).unwrap();
    let (softening, precision) = (settings.softening, Precision::F64);
    let exact = Settings { theta: 0.0, softening, precision, ..Settings::default() };
    let expected = run(&team, &bodies, &exact, 0, 0.0).0.accelerations();
    (errors(&slice.accelerations(), &expected).0, received)
}

#[test]
fn a_slice_gets_its_forces_from_part_of_the_rest() {
    let (rms, received) = slice_of(plummer(12_000), 4000, &Settings::default());
    let mass: f64 = received.points.iter().flatten().map(|point| point.mass).sum();
    assert!(
        received.count() < 4300 && (1.5 * mass - 1.0).abs() < 1e-12,
        "{} {mass}",
        received.count()
    );
    assert!(rms < 1.8e-3, "{rms:e}");
}

#[test]
fn under_series_a_slice_imports_no_more_from_a_bar_three_times_as_long() {
    let imports = |length: usize, error: f64, softening: f64| {
        let mut random = Stream::new(1, 0);
        let mut place = || [length as f64, 1.0, 1.0].map(|side| side * random.signed());
        let bodies = Vec::from_iter((0..1000 * length).map(|_| at_rest(1.0, place())));
        let settings = Settings { accuracy: Some(error), softening, ..Settings::default() };
        let (rms, received) = slice_of(bodies, 1500, &settings);
        assert!(rms < error, "{rms:e} {settings:?}");
        received.count()
    };
    let [short, long] = [6, 18].map(|length| imports(length, 1e-6, 0.01));
    assert!(long < short + short / 4, "{short} {long}");
    assert!(imports(12, 1e-9, 0.0) < 7000 && imports(6, 1e-3, 2.0) < 2000);
}

#[test]
fn an_overflow_names_its_step_and_its_body() {
    let (team, runaway) = (team(2), Body { velocity: [4e149, 0.0, 0.0], ..at_rest(1.0, [1.0; 3]) });
    let mut simulation =
        Simulation::new(&team, &[at_rest(1.0, [0.0; 3]), runaway], &Settings::default()).unwrap();
    let error = (0..9).find_map(|_| simulation.step(&team, 1.0).err()).unwrap().to_string();
    assert!(
        error.starts_with("in step 3, the position or velocity of body 2 overflowed"),
        "{error}"
    );
}

#[test]
fn unusable_bodies_are_refused() {
    for bodies in [
        &[][..],
        &[at_rest(-1.0, [0.0; 3])],
        &[at_rest(f64::NAN, [0.0; 3])],
        &[at_rest(1.0, [f64::INFINITY; 3])],
    ] {
        assert!(matches!(
            Simulation::new(&team(1), bodies, &Settings::default()),
            Err(Error::Input(_))
        ));
    }
}
