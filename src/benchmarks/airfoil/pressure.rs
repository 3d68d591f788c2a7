//! The pressure coefficient along the walls and round them, for the report to draw.

use itertools::{Itertools, iproduct};

use super::check::pressure;
use super::metrics::{Map, PRESSURE_MAP, WALL_PRESSURE, Walls};
use super::numerics::{Dual, GAMMA, Stream, turn};
use crate::benchmarks::shared::inputs::rounded;
use crate::record::Fields;

const WALL_POINTS: usize = 160;
/// The map's pixels across and down, the side of one in chords, and its top left corner.
const PIXELS: [usize; 2] = [90, 55];
const PIXEL: f64 = 0.02;
const CORNER: [f64; 2] = [-0.4, 0.64];

/// The reach of some nodes along x, and the middle of their reach along y.
pub struct Frame {
    origin: [f64; 2],
    pub width: f64,
}

impl Frame {
    /// Without nodes, the width is 1.
    pub fn around(dual: &Dual, nodes: impl Iterator<Item = u32> + Clone) -> Self {
        let positions = dual.mesh.positions.as_deref().unwrap_or_default();
        let reach = |axis: usize| {
            nodes.clone().map(|node| positions[node as usize][axis]).minmax().into_option()
        };
        let ((left, right), (low, high)) =
            reach(0).zip(reach(1)).unwrap_or(((0.0, 1.0), (0.0, 0.0)));
        Self { origin: [left, low.midpoint(high)], width: right - left }
    }

    pub fn of_walls(dual: &Dual) -> Self {
        Self::around(dual, dual.walls.iter().flatten().copied())
    }
}

/// Lengths are in chords, from the nose. A pixel outside the flow is null.
pub fn pictures(dual: &Dual, stream: Stream, state: &[[f64; 4]]) -> Fields {
    let Some(positions) =
        dual.mesh.positions.as_ref().filter(|_| !dual.walls.is_empty() && !state.is_empty())
    else {
        return Fields::new();
    };
    let Frame { origin, width } = Frame::of_walls(dual);
    let at = |node: u32| [0, 1].map(|axis| (positions[node as usize][axis] - origin[axis]) / width);
    let coefficient =
        |node: u32| (pressure(state[node as usize]) - 1.0 / GAMMA) / (stream.mach.powi(2) / 2.0);

    // The flow lies to the left of a wall, so x rises along its upper side.
    let sides =
        dual.walls.iter().flat_map(|wall| wall.iter().circular_tuple_windows()).collect_vec();
    let [upper, lower] = [true, false].map(|is_upper| {
        let nodes =
            sides.iter().filter(|&&(&a, &b)| (at(b)[0] > at(a)[0]) == is_upper).map(|side| *side.0);
        let nodes = nodes.step_by(sides.len().div_ceil(WALL_POINTS));
        nodes.map(|node| [rounded(at(node)[0], 4), rounded(coefficient(node), 3)]).collect_vec()
    });

    let mut rows = vec![vec![None; PIXELS[0]]; PIXELS[1]];
    for corners in &dual.mesh.triangles {
        let [a, b, c] =
            corners.map(at).map(|[x, y]| [(x - CORNER[0]) / PIXEL, (CORNER[1] - y) / PIXEL]);
        let pixels = |axis: usize| {
            let (low, high) =
                (a[axis].min(b[axis]).min(c[axis]), a[axis].max(b[axis]).max(c[axis]));
            low.ceil() as usize..PIXELS[axis].min((high + 1.0) as usize)
        };
        for (row, column) in iproduct!(pixels(1), pixels(0)) {
            let pixel = [column as f64, row as f64];
            let shares = [[pixel, b, c], [a, pixel, c], [a, b, pixel]]
                .map(|part| turn(part) / turn([a, b, c]));
            if shares.iter().all(|&share| share > -1e-9) {
                let value: f64 = shares
                    .iter()
                    .zip(corners)
                    .map(|(share, &node)| share * coefficient(node))
                    .sum();
                rows[row][column] = Some((100.0 * value).round() as i64);
            }
        }
    }
    Fields::from_iter([
        WALL_PRESSURE.is(Walls { upper, lower }),
        PRESSURE_MAP.is(Map { corner: CORNER, pixel: PIXEL, hundredths: rows }),
    ])
}
