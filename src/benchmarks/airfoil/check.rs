//! The scheme again, in plain sequential loops over the mesh as it was given.

use std::array::from_fn;

use itertools::izip;

use super::numerics::{Dual, GAMMA, Stream};
use crate::kernels::shared::norms::{largest, relative};
use crate::record::Check;

/// A run this short is repeated. A longer one is continued for as many, by both codes.
pub const CHECKED_ITERATIONS: usize = 2;
const TOLERANCE: f64 = 1e-10;

type Conserved = [f64; 4];

/// Whether so many `iterations` lead from `state` to what was `found`. `None` is a flow that blew up.
pub fn compare(
    dual: &Dual,
    stream: Stream,
    mut state: Vec<Conserved>,
    iterations: usize,
    found: Option<&[Conserved]>,
) -> Check {
    if state.is_empty() {
        // Only the root has the state, and only its verdict is recorded.
        return Check::new(0.0, TOLERANCE);
    }
    for _ in 0..iterations {
        let start = state.clone();
        for share in [1.0 / 4.0, 1.0 / 3.0, 1.0 / 2.0, 1.0] {
            let sums = residuals(dual, stream.conserved(), &state);
            for (state, start, (residual, speeds)) in
                izip!(&mut state, &start, sums).filter(|node| node.2.1 != 0.0)
            {
                *state = from_fn(|k| start[k] - share * 3.0 / speeds * residual[k]);
            }
            if !state.iter().all(|&node| node[0] > 0.0 && pressure(node) > 0.0) {
                return Check::new(if found.is_none() { 0.0 } else { f64::NAN }, TOLERANCE);
            }
        }
    }
    let Some(found) = found else { return Check::new(f64::NAN, TOLERANCE) };
    let error = largest(
        izip!(state.as_flattened(), found.as_flattened()).map(|(exact, found)| found - exact),
    );
    Check::new(relative(error, largest(state.as_flattened().iter().copied())), TOLERANCE)
}

pub fn pressure([density, x, y, energy]: Conserved) -> f64 {
    (GAMMA - 1.0) * (energy - (x * x + y * y) / (2.0 * density))
}

/// F(U)·n, and |u·n| + c|n|.
fn flux(state: Conserved, [nx, ny]: [f64; 2]) -> (Conserved, f64) {
    let ([density, x, y, energy], p) = (state, pressure(state));
    let across = (x * nx + y * ny) / density;
    let speed = across.abs() + (GAMMA * p / density * (nx * nx + ny * ny)).sqrt();
    ([density * across, x * across + p * nx, y * across + p * ny, (energy + p) * across], speed)
}

/// For each node, the sums of its fluxes and of their λ.
fn residuals(dual: &Dual, free: Conserved, state: &[Conserved]) -> Vec<(Conserved, f64)> {
    let p = Vec::from_iter(state.iter().copied().map(pressure));
    let w = |node: usize, k: usize| state[node][k] + if k == 3 { p[node] } else { 0.0 };
    let ends = || dual.mesh.edges.iter().map(|ends| ends.map(|node| node as usize));
    let (mut laplacian, mut sensor) = (vec![[0.0; 4]; state.len()], vec![[0.0; 2]; state.len()]);
    for [i, j] in ends().flat_map(|[i, j]| [[i, j], [j, i]]) {
        (0..4).for_each(|k| laplacian[i][k] += w(j, k) - w(i, k));
        sensor[i] = [sensor[i][0] + (p[j] - p[i]), sensor[i][1] + (p[j] + p[i])];
    }

    let mut sums = vec![([0.0; 4], 0.0); state.len()];
    let mut add = |node: usize, sign: f64, flux: Conserved, lambda: f64| {
        sums[node] = (from_fn(|k| sums[node].0[k] + sign * flux[k]), sums[node].1 + lambda);
    };
    for ([i, j], &normal) in ends().zip(&dual.normals) {
        let [(from, one), (to, other)] = [i, j].map(|node| flux(state[node], normal));
        let second = 0.5 * largest([i, j].map(|node| sensor[node][0] / sensor[node][1]));
        let (lambda, fourth) = ((one + other) / 2.0, (1.0 / 32.0 - second).max(0.0));
        let damping =
            |k| second * (w(j, k) - w(i, k)) - fourth * (laplacian[j][k] - laplacian[i][k]);
        let flux = from_fn(|k| (from[k] + to[k]) / 2.0 - lambda * damping(k));
        add(i, 1.0, flux, lambda);
        add(j, -1.0, flux, lambda);
    }
    for (node, boundary) in
        dual.boundaries.iter().enumerate().filter(|(_, side)| side.normal != [0.0; 2])
    {
        let [(inner, speed), (outer, free_speed)] =
            [state[node], free].map(|state| flux(state, boundary.normal));
        if boundary.open > 0.0 {
            let lambda = speed.max(free_speed);
            add(
                node,
                0.5,
                from_fn(|k| inner[k] + outer[k] - lambda * (free[k] - state[node][k])),
                lambda,
            );
        } else {
            add(node, p[node], [0.0, boundary.normal[0], boundary.normal[1], 0.0], speed);
        }
    }
    sums
}

#[cfg(test)]
#[test]
fn a_wrong_state_or_a_false_blow_up_fails() {
    use crate::affinity::{Placement, Team};

    let (team, stream) =
        (Team::new(&Placement::unpinned(1)).unwrap(), Stream { mach: 0.8, degrees: 1.0 });
    let dual =
        Dual::new(&team, crate::benchmarks::airfoil::numerics::naca0012(&team, 100).unwrap())
            .unwrap();
    let free = vec![stream.conserved(); dual.mesh.nodes];
    let passes = |iterations, found| compare(&dual, stream, free.clone(), iterations, found).passed;
    assert!(passes(0, Some(&free)) && !passes(1, Some(&free)) && !passes(1, None));
}
