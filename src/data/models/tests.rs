use super::*;
use crate::affinity::Placement;

const MODELS: [Model; 5] = [
    Model::Plummer,
    Model::King { w0: 1.0 },
    Model::King { w0: 9.0 },
    Model::Uniform,
    Model::Galaxies,
];

fn generate(model: Model, threads: usize, count: usize, seed: u64) -> Vec<Body> {
    model.generate(&Team::new(&Placement::unpinned(threads)).unwrap(), count, seed).unwrap()
}

fn distance(a: [f64; 3], b: [f64; 3]) -> f64 {
    ((a[0] - b[0]).powi(2) + (a[1] - b[1]).powi(2) + (a[2] - b[2]).powi(2)).sqrt()
}

/// The kinetic and the potential energy, by direct summation.
fn energies(bodies: &[Body]) -> (f64, f64) {
    let (mut kinetic, mut potential) = (0.0, 0.0);
    for (index, a) in bodies.iter().enumerate() {
        kinetic += 0.5 * a.mass * distance(a.velocity, [0.0; 3]).powi(2);
        for b in &bodies[..index] {
            potential -= a.mass * b.mass / distance(a.position, b.position);
        }
    }
    (kinetic, potential)
}

#[test]
fn clusters_are_in_virial_equilibrium_in_standard_units() {
    for model in &MODELS[..4] {
        let (kinetic, potential) = energies(&generate(*model, 2, 6000, 1));
        assert!((kinetic / 0.25 - 1.0).abs() < 0.04, "{model}: T = {kinetic}");
        assert!((potential / -0.5 - 1.0).abs() < 0.04, "{model}: W = {potential}");
    }
}

#[test]
fn galaxies_are_copies_in_equilibrium_on_a_grid() {
    let bodies = generate(Model::Galaxies, 2, 12_000, 1);
    let copy = |first| bodies[first..].iter().step_by(3).copied().collect::<Vec<_>>();
    let (kinetic, potential) = energies(&copy(0));
    assert!((2.0 * kinetic / potential + 1.0).abs() < 0.04, "{kinetic} and {potential}");
    for (a, b) in copy(0).iter().zip(copy(2)) {
        assert!((distance(a.position, b.position) - 60.0).abs() < 1e-12);
    }
}

#[test]
fn the_centre_of_a_unit_mass_rests_at_the_origin() {
    for (model, count) in MODELS.into_iter().flat_map(|model| [1, 2, 1001].map(|n| (model, n))) {
        let bodies = generate(model, 3, count, 5);
        let moment = |of: &dyn Fn(&Body) -> f64| bodies.iter().map(|b| b.mass * of(b)).sum::<f64>();
        assert_eq!(bodies.len(), count);
        assert!((moment(&|_| 1.0) - 1.0).abs() < 1e-12);
        for axis in 0..3 {
            assert!(moment(&|body| body.position[axis]).abs() < 1e-11, "{model}");
            assert!(moment(&|body| body.velocity[axis]).abs() < 1e-14, "{model}");
        }
    }
}

#[test]
fn bodies_depend_on_the_seed_and_not_on_the_team() {
    for model in MODELS {
        let alone = generate(model, 1, 200, 7);
        assert_ne!(alone, generate(model, 1, 200, 8));
        for threads in [2, 7, 240] {
            assert_eq!(alone, generate(model, threads, 200, 7), "{model} on {threads}");
        }
    }
}

#[test]
fn parts_make_up_the_same_bodies() {
    let (team, parts) = (Team::new(&Placement::unpinned(2)).unwrap(), [0..70, 70..70, 70..200]);
    for model in MODELS {
        let mut all = Vec::new();
        for part in parts.clone() {
            let note = |own| {
                all.push(own);
                Vec::new()
            };
            model.generate_part(&team, 200, 7, part, note).unwrap();
        }
        let draw = |part| model.generate_part(&team, 200, 7, part, |_| all.clone()).unwrap();
        assert_eq!(parts.clone().map(draw).concat(), generate(model, 1, 200, 7), "{model}");
    }
}

#[test]
fn names_round_trip_and_bad_ones_are_refused() {
    for name in ["plummer", "king", "king:7.5", "galaxies", "uniform"] {
        assert_eq!(name.parse::<Model>().unwrap().to_string(), name);
    }
    for name in ["", "disk", "king:", "king:0", "king:nan", "king:1e9"] {
        assert!(name.parse::<Model>().is_err(), "{name}");
    }
}

#[test]
fn impossible_models_are_refused() {
    let team = Team::new(&Placement::unpinned(1)).unwrap();
    assert!(matches!(Model::Galaxies.generate(&team, usize::MAX, 1), Err(Error::Memory(_))));
    assert!(matches!(Model::King { w0: f64::NAN }.generate(&team, 9, 1), Err(Error::Input(_))));
}
