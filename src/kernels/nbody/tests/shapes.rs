//! An accuracy that is asked for holds over all bodies, for any shape and softening.

use std::f64::consts::TAU;

use super::*;

const COUNT: usize = 2400;

fn shapes() -> Vec<(&'static str, Vec<Body>)> {
    let stream = &mut Stream::new(7, 0);
    let cluster = plummer(COUNT);
    // From a body's number, its part of the way through them all, and a random point in a cube.
    let mut make = |place: &dyn Fn(usize, f64, [f64; 3]) -> [f64; 3]| {
        let body = |index| {
            let random = [(); 3].map(|()| stream.signed());
            at_rest(1.0 / COUNT as f64, place(index, index as f64 / COUNT as f64, random))
        };
        Vec::from_iter((0..COUNT).map(body))
    };
    let length = |point| node::squared_distance(point, [0.0; 3]).sqrt();
    let circle = |turns: f64, radius: f64, z| {
        [radius * (TAU * turns).cos(), radius * (TAU * turns).sin(), z]
    };
    let moved = |index: usize, scale: f64, to: [f64; 3]| {
        [0, 1, 2].map(|axis| scale * cluster[index].position[axis] + to[axis])
    };
    let mut star = make(&|_, _, [a, r, z]| circle(a, 1.5 + 0.5 * r, 0.01 * z));
    star[0] = at_rest(1e3, [0.0; 3]);
    let spectrum = altered(COUNT, |index, body| body.mass = 1e-3 * 0.1f64.powi(index as i32 % 6));
    let tracers = altered(COUNT, |index, body| body.mass *= f64::from(index % 4 == 0));
    vec![
        ("cube", make(&|_, _, random| random)),
        ("shell", make(&|_, _, random| random.map(|x| x / length(random)))),
        ("cusp", make(&|_, t, random| random.map(|x| (t * t + 1e-6) * x / length(random)))),
        ("ring", make(&|_, t, _| circle(t, 1.0, 0.0))),
        ("random ring", make(&|_, _, [a, ..]| circle(a, 1.0, 0.0))),
        ("helix", make(&|_, t, _| circle(6.0 * t, 1.0, t))),
        ("line", make(&|_, _, [x, ..]| [x; 3])),
        ("rod", make(&|_, t, _| [t * t + t, 0.0, 0.0])),
        ("sheet", make(&|_, _, [x, y, _]| [x, y, 0.0])),
        ("lattice", make(&|at, _, _| [at % 10, at / 10 % 10, at / 100].map(|x| 0.1 * x as f64))),
        ("clumps", make(&|at, _, _| moved(at, 0.01, cluster[at % 12].position))),
        ("two scales", make(&|at, _, _| moved(at, [1.0, 1e-5][at % 2], [0.3, 0.2, 0.1]))),
        ("binaries", make(&|at, _, random| moved(at / 2, 1.0, random.map(|x| 1e-6 * x)))),
        ("far away", make(&|at, _, _| moved(at, 1.0, [1e4; 3]))),
        ("star and disc", star),
        ("mass spectrum", spectrum),
        ("tracers", tracers),
        ("plummer", cluster),
    ]
}

#[test]
fn every_accuracy_holds_on_every_shape() {
    let team = team(2);
    for (name, bodies) in shapes() {
        for (softening, errors_asked) in
            [(0.0, [1e-3, 2e-6, 1e-10]), (0.01, [1e-4, 2e-6, 1e-8]), (3.0, [1e-3, 1e-5, 1e-9])]
        {
            let expected = all_pairs(&bodies, softening);
            for error in errors_asked {
                let settings = Settings { accuracy: Some(error), softening, ..Settings::default() };
                let found = run(&team, &bodies, &settings, 0, 0.0).0.accelerations();
                let (rms, _) = errors(&found, &expected);
                assert!(rms < error, "{name}, softened by {softening}: {rms:e} for {error:e}");
            }
        }
    }
}

#[test]
fn a_clump_far_inside_the_softening_length_is_cheap() {
    let interactions = |count: usize| {
        let bodies = altered(count, |index, body| {
            body.position = body.position.map(|x| [x, 0.2 + 1e-5 * x][index % 2]);
        });
        let cost = run(&team(2), &bodies, &Settings::default(), 0, 0.0).1;
        cost.work.iter().map(|work| work.interactions).sum::<u64>()
    };
    let [few, many] = [10_000, 40_000].map(interactions);
    assert!(many < 6 * few && many < 1500 * 40_000, "{few} {many}");
}
