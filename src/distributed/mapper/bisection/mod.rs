//! Orthogonal recursive bisection: planes cut space into one box for each part, of equal weight.
//!
//! The planes are placed from weighted samples, which stay on their ranks; only sums travel. All
//! the boxes of a level are cut together, so the rounds of communication grow with the depth alone.

mod search;
#[cfg(test)]
mod tests;

use std::ops::Range;

use itertools::{Itertools, izip};

use crate::distributed::Ranks;
use search::{BITS, Search};

/// A plane stays unless the parts on one side average more than this times the mean weight.
const OVERLOAD: f64 = 1.01;
/// A plane is placed to within this share of the mean weight.
const RESOLUTION: f64 = 5e-3;
/// Turning a plane moves most of the box, so another axis must be this many times as wide.
const TURN: f64 = 2.0;

/// A point that stands for some weight.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    pub position: [f64; 3],
    pub weight: f64,
}

pub struct Bisection {
    /// The plane at `i` lies between parts `i` and `i + 1`. `None` until it is first needed.
    planes: Vec<Option<Plane>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Plane {
    axis: usize,
    /// The [`key`] of the least coordinate above it.
    key: u64,
}

/// A box that is yet to be divided, with this rank's samples in it.
struct Node<'a> {
    parts: Range<usize>,
    samples: &'a mut [Sample],
}

impl Bisection {
    pub fn new(parts: usize) -> Self {
        Self { planes: vec![None; parts - 1] }
    }

    #[inline]
    pub fn owner(&self, position: [f64; 3]) -> usize {
        let mut parts = 0..self.planes.len() + 1;
        while parts.len() > 1 {
            let middle = middle(&parts);
            let is_below = is_below(self.planes[middle - 1], position);
            parts = if is_below { parts.start..middle } else { middle..parts.end };
        }
        parts.start
    }

    /// Moves the planes that have an overloaded side, from the top down. All ranks get the same.
    pub fn rebalance(&mut self, ranks: &Ranks, samples: &mut [Sample]) {
        let parts = self.planes.len() + 1;
        let (mut level, mut mean) = (vec![Node { parts: 0..parts, samples }], None);
        loop {
            level.retain(|node| node.parts.len() > 1);
            if level.is_empty() {
                return;
            }
            let sides = sum_over(ranks, &level, |node| {
                let plane = self.plane(node);
                let is_below = |sample: &Sample| is_below(plane, sample.position);
                node.sum(|sample| [is_below(sample), !is_below(sample)].map(f64::from))
            });
            let mean = *mean.get_or_insert((sides[0][0] + sides[0][1]) / parts as f64);
            let overloaded = level.iter().zip(sides).filter(|(node, [below, above])| {
                let (parts, middle) = (&node.parts, middle(&node.parts));
                let load = (below / (middle - parts.start) as f64)
                    .max(above / (parts.end - middle) as f64);
                load > OVERLOAD * mean
            });
            let overloaded = overloaded.map(|(node, _)| node).collect_vec();
            if !overloaded.is_empty() {
                self.place_planes(ranks, &overloaded, RESOLUTION * mean);
            }
            level = level.into_iter().flat_map(|node| self.halves(node)).collect();
        }
    }

    fn plane(&self, node: &Node) -> Option<Plane> {
        self.planes[middle(&node.parts) - 1]
    }

    fn halves<'a>(&self, node: Node<'a>) -> [Node<'a>; 2] {
        let (plane, middle, Node { parts, samples }) =
            (self.plane(&node), middle(&node.parts), node);
        let below = itertools::partition(&mut *samples, |sample| is_below(plane, sample.position));
        let (below, above) = samples.split_at_mut(below);
        [(parts.start..middle, below), (middle..parts.end, above)]
            .map(|(parts, samples)| Node { parts, samples })
    }

    fn place_planes(&mut self, ranks: &Ranks, nodes: &[&Node], resolution: f64) {
        let moments = sum_over(ranks, nodes, |node| {
            node.sum(|&Sample { position: [x, y, z], .. }| [x, y, z, 1.0])
        });
        // Mean deviations, since a square could overflow.
        let widths = sum_over(ranks, nodes.iter().zip(&moments), |(node, moment)| {
            let centre = [0, 1, 2].map(|axis| moment[axis] / moment[3]);
            node.sum(|sample| [0, 1, 2].map(|axis| (sample.position[axis] - centre[axis]).abs()))
        });
        let start = |((node, moment), width): ((&&Node, &[f64; 4]), [f64; 3])| {
            let widest =
                (0..3).fold(0, |best, axis| if width[axis] > width[best] { axis } else { best });
            let kept = self.plane(node).map(|plane| plane.axis);
            let axis = kept.filter(|&axis| TURN * width[axis] >= width[widest]).unwrap_or(widest);
            let keyed =
                node.samples.iter().map(|sample| (key(sample.position[axis]), sample.weight));
            let share = (middle(&node.parts) - node.parts.start) as f64 / node.parts.len() as f64;
            (axis, Search::new(keyed, share, moment[3]))
        };
        let (axes, mut searches): (Vec<_>, Vec<_>) =
            nodes.iter().zip(&moments).zip(widths).map(start).unzip();
        for shift in (0..u64::BITS).step_by(BITS).rev() {
            let mut open =
                searches.iter_mut().filter(|search| search.miss() > resolution).collect_vec();
            if open.is_empty() {
                break;
            }
            let weights = sum_over(ranks, &open, |search| search.weights(shift));
            open.iter_mut()
                .zip(weights)
                .for_each(|(search, weights)| search.narrow(shift, weights));
        }
        for (node, axis, search) in izip!(nodes, axes, searches) {
            self.planes[middle(&node.parts) - 1] = Some(Plane { axis, key: search.best() });
        }
    }
}

impl Node<'_> {
    /// The weighted sums of some terms, over this rank's samples.
    fn sum<const N: usize>(&self, terms: impl Fn(&Sample) -> [f64; N]) -> [f64; N] {
        self.samples.iter().fold([0.0; N], |sums, sample| {
            let terms = terms(sample);
            std::array::from_fn(|index| sums[index] + sample.weight * terms[index])
        })
    }
}

/// For each item, the sums of its `terms` over all ranks.
fn sum_over<T, const N: usize>(
    ranks: &Ranks,
    items: impl IntoIterator<Item = T>,
    terms: impl Fn(T) -> [f64; N],
) -> Vec<[f64; N]> {
    let mut sums = items.into_iter().map(terms).collect_vec();
    ranks.sum(sums.as_flattened_mut());
    sums
}

/// The first part above a box's plane.
#[inline]
fn middle(parts: &Range<usize>) -> usize {
    parts.start + parts.len() / 2
}

#[inline]
fn is_below(plane: Option<Plane>, position: [f64; 3]) -> bool {
    plane.is_none_or(|plane| key(position[plane.axis]) < plane.key)
}

/// An integer that orders as the coordinate does. Adding zero makes −0 and 0 the same.
#[inline]
fn key(coordinate: f64) -> u64 {
    let bits = (coordinate + 0.0).to_bits();
    bits ^ ((bits as i64 >> 63) as u64 | 1 << 63)
}
