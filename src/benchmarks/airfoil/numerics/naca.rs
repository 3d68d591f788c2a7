//! A mesh round a NACA 0012 of chord 1: rings of nodes in elliptic coordinates, cut into triangles.

use std::f64::consts::TAU;

use itertools::iproduct;

use crate::Result;
use crate::affinity::Team;
use crate::data::{Mesh, fill};

/// The first focus lies half the nose's radius behind it, and the second on the trailing edge.
const FOCUS: f64 = 0.0079;
/// The ξ of the far field, which lies about 25 chords away.
const FAR: f64 = 4.6;

/// The nodes in a ring and the rings, for about `size` nodes in cells that are nearly square.
fn shape(size: usize) -> [usize; 2] {
    let around = 2 * ((size as f64 * TAU / FAR).sqrt() / 2.0).round().max(4.0) as usize;
    [around, ((size as f64 / around as f64).round() as usize).max(4)]
}

/// It has triangles, and no edges yet.
pub fn naca0012(team: &Team, size: usize) -> Result<Mesh> {
    let [around, rings] = shape(size);
    let mut mesh = Mesh::new(around.saturating_mul(rings), Vec::new())?;
    let (centre, half) = ((1.0 + FOCUS) / 2.0, (1.0 - FOCUS) / 2.0);
    fill(team, mesh.positions.insert(vec![[0.0; 3]; mesh.nodes]), |node| {
        let (step, outward) = (node % around, (node / around) as f64 / (rings - 1) as f64);
        let x = (1.0 + (TAU * step.min(around - step) as f64 / around as f64).cos()) / 2.0;
        let y = 0.6 * (0.2969 * x.sqrt() - x * (0.126 + x * (0.3516 - x * (0.2843 - 0.1036 * x))));
        let [front, back] = [FOCUS, 1.0].map(|focus| (x - focus).hypot(y) / (2.0 * half));
        let xi = (1.0 - outward) * (front + back).max(1.0).acosh() + outward * FAR;
        let cosine = (front - back).clamp(-1.0, 1.0);
        let sine = if 2 * step % around == 0 { 0.0 } else { (1.0 - cosine * cosine).sqrt() };
        [
            centre + half * xi.cosh() * cosine,
            half * xi.sinh() * if 2 * step > around { -sine } else { sine },
            0.0,
        ]
    })?;
    // The diagonals of the two sides mirror each other, and fan out from the trailing edge.
    let cell = |(ring, step): (usize, usize)| {
        let steps = if 2 * step < around { [step, step + 1] } else { [(step + 1) % around, step] };
        let [[a, b], [c, d]] =
            [ring, ring + 1].map(|ring| steps.map(|step| (ring * around + step) as u32));
        [[a, b, d], [a, d, c]]
    };
    mesh.triangles = iproduct!(0..rings - 1, 0..around).flat_map(cell).collect();
    Ok(mesh)
}
