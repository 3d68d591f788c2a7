//! A mesh as flat triangles: its plane turned into that of x and y, and its quadrangles split.

use std::f64::consts::{PI, TAU};

use itertools::Itertools;

use crate::data::Mesh;
use crate::error::require;
use crate::{Error, Result};

const AXES: [char; 3] = ['x', 'y', 'z'];

/// Twice the area of a triangle, which is positive if its corners run anticlockwise.
pub fn turn<const N: usize>([a, b, c]: [[f64; N]; 3]) -> f64 {
    (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])
}

/// Leaves `mesh` with triangles alone, at a constant z. Gives the axes that have become x and y.
/// Messages count nodes, triangles and quadrangles from 1.
pub fn flatten(mesh: &mut Mesh) -> Result<[char; 2]> {
    let Mesh { positions, triangles, quadrangles, solids, .. } = mesh;
    require!(
        *solids == 0,
        "the mesh has {solids} solid elements, and must be flat; Gmsh makes such a mesh with -2"
    );
    let corners = || triangles.as_flattened().iter().chain(quadrangles.as_flattened());
    let (Some(positions), Some(&first)) = (positions, corners().next()) else {
        return Err(Error::Input(
            "the mesh has no triangles or quadrangles with coordinates, and so no closed boundary"
                .into(),
        ));
    };
    let origin = positions[first as usize];
    let reaches = corners().fold([0.0; 3], |reaches, &node| {
        [0, 1, 2]
            .map(|axis| (positions[node as usize][axis] - origin[axis]).abs().max(reaches[axis]))
    });
    let normal = [2, 1, 0].into_iter().min_by(|&a, &b| reaches[a].total_cmp(&reaches[b]));
    let axes = [[1, 2, 0], [0, 2, 1], [0, 1, 2]][normal.expect("there are three axes")];
    positions.iter_mut().for_each(|position| *position = axes.map(|axis| position[axis]));

    let (at, names) = (|node: u32| positions[node as usize], axes.map(|axis| AXES[axis]));
    let check = |shape: &str, index: usize, [a, b, c]: [u32; 3]| {
        let longest =
            [[a, b], [b, c], [c, a]].map(|[a, b]| (at(a)[0] - at(b)[0]).hypot(at(a)[1] - at(b)[1]));
        let (longest, name, level) =
            (longest.into_iter().fold(0.0, f64::max), names[2], at(first)[2]);
        for node in [a, b, c] {
            require!(
                (at(node)[2] - level).abs() <= 1e-6 * longest,
                "the mesh is not flat: node {} has {name} = {}, and another has {name} = {level}; \
                 it must lie in a plane of two axes",
                node + 1,
                at(node)[2]
            );
        }
        require!(
            turn([a, b, c].map(at)).abs() > 1e-12 * longest * longest,
            "{shape} {} is degenerate: its nodes {}, {} and {} enclose no area",
            index + 1,
            a + 1,
            b + 1,
            c + 1
        );
        Ok(())
    };
    for (index, &triangle) in triangles.iter().enumerate() {
        check("triangle", index, triangle)?;
    }
    for (index, quadrangle) in std::mem::take(quadrangles).into_iter().enumerate() {
        // One that repeats a corner is a triangle, and has one half.
        for half in halves(quadrangle, at).into_iter().filter(|half| half.iter().all_unique()) {
            check("quadrangle", index, half)?;
            triangles.push(half);
        }
    }
    Ok([names[0], names[1]])
}

/// Delaunay's cut, through the opposite corners whose angles have the larger sum. So a straight or
/// a reflex angle is always cut, which the shorter diagonal would not ensure.
fn halves([a, b, c, d]: [u32; 4], at: impl Fn(u32) -> [f64; 3] + Copy) -> [[u32; 3]; 2] {
    let sense = (turn([a, b, c].map(at)) + turn([a, c, d].map(at))).signum();
    let angle = |corners: [u32; 3]| {
        let [p, q, r] = corners.map(at);
        let dot = (p[0] - q[0]) * (r[0] - q[0]) + (p[1] - q[1]) * (r[1] - q[1]);
        (sense * turn([p, q, r])).atan2(dot).rem_euclid(TAU)
    };
    // The margin keeps rounding from choosing in a rectangle.
    if angle([a, b, c]) + angle([c, d, a]) < PI + 1e-6 {
        [[a, b, c], [a, c, d]]
    } else {
        [[a, b, d], [b, c, d]]
    }
}
