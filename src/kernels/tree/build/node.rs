//! A cell of the octree, and its moments.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::moments::Moments;
use crate::kernels::tree::point::Point;

/// One cache line of the depth-first array. Its first child, if any, is the next node.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Node {
    /// The cell's mass, at its centre of mass.
    pub monopole: Point,
    /// No body of the cell is further than this from the centre of mass.
    pub radius: f64,
    /// Σ m·r² about the centre of mass, which bounds the error of the monopole. Flat cells have more.
    pub spread: f64,
    pub first: u32,
    pub count: u32,
    /// The next node that is not below this one.
    pub skip: u32,
    /// Which eighth of its parent it lies in: a bit each for x, y and z, from the highest.
    pub octant: u32,
}

impl Node {
    /// The places of the cell's bodies on the curve.
    #[inline(always)]
    pub fn bodies(&self) -> Range<usize> {
        self.first as usize..self.first as usize + self.count as usize
    }

    /// Whether this node, standing at `index`, has no children.
    #[inline(always)]
    pub fn is_leaf(&self, index: usize) -> bool {
        self.skip as usize == index + 1
    }

    /// This node with the moments of its bodies.
    #[inline]
    pub fn with_bodies(self, points: &[Point]) -> Self {
        let monopole = monopole(points.iter());
        let mut moments = Moments::about(monopole.position);
        let mut farthest = 0.0f64;
        for point in points {
            let squared = moments.add(point);
            farthest = if squared > farthest { squared } else { farthest };
        }
        let spread = moments.spread_of_bodies(points.len());
        Self { monopole, radius: farthest.sqrt() * ROUNDING, spread, ..self }
    }

    /// This node with the moments of its children.
    #[inline]
    pub fn with_children<'a>(self, children: impl Iterator<Item = &'a Node> + Clone) -> Self {
        let monopole = monopole(children.clone().map(|child| &child.monopole));
        let (mut radius, mut within, mut moments) =
            (0.0f64, 0.0, Moments::about(monopole.position));
        for child in children {
            radius = radius.max(moments.add(&child.monopole).sqrt() + child.radius);
            within += child.spread;
        }
        Self {
            monopole,
            radius: radius * ROUNDING,
            spread: within + moments.spread_of_cells(),
            ..self
        }
    }
}

/// Keeps a radius from rounding to less than the distance of its farthest body.
const ROUNDING: f64 = 1.0 + 1e-14;

/// Sums offsets from the first point, which loses no digits far from the origin. A massless cell
/// sits at that point.
#[inline]
fn monopole<'a>(points: impl Iterator<Item = &'a Point> + Clone) -> Point {
    let origin = points.clone().next().map_or([0.0; 3], |point| point.position);
    let (mut mass, mut moment) = (0.0, [0.0; 3]);
    for point in points {
        mass += point.mass;
        moment =
            [0, 1, 2].map(|axis| moment[axis] + point.mass * (point.position[axis] - origin[axis]));
    }
    let position =
        if mass > 0.0 { [0, 1, 2].map(|axis| origin[axis] + moment[axis] / mass) } else { origin };
    Point { position, mass }
}

#[inline(always)]
pub fn squared_distance(a: [f64; 3], b: [f64; 3]) -> f64 {
    (a[0] - b[0]).powi(2) + (a[1] - b[1]).powi(2) + (a[2] - b[2]).powi(2)
}

/// The children of `parent`, with their indices. `below` starts at its first child, at `first`.
#[inline(always)]
pub fn children<'a>(
    parent: &Node,
    first: usize,
    below: &'a [Node],
) -> impl Iterator<Item = (usize, &'a Node)> + Clone + use<'a> {
    let (mut next, end) = (first, parent.skip as usize);
    std::iter::from_fn(move || {
        let child = (next < end).then(|| (next, &below[next - first]))?;
        next = child.1.skip as usize;
        Some(child)
    })
}
