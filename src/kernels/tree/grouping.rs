//! Cuts the sorted bodies into the groups that share a walk.
//!
//! A group is a cell, half of one or a quarter. Halving keeps groups compact and alike in size, so
//! a body's cost changes little when it moves to another, and last step's costs stay a good guide.

use std::ops::Range;

use arrayvec::ArrayVec;

use super::build::octree::Tree;
use crate::kernels::ordering::Bounds;
use crate::simd::Cpu;

/// Larger groups share more of the walk, but have longer lists.
pub const GROUP_BODIES: usize = 128;

pub struct Group {
    /// Consecutive siblings that fill a box; none for a part of a leaf.
    cells: ArrayVec<u32, 8>,
    pub bodies: Range<usize>,
}

impl Group {
    fn of(tree: Tree, cells: &[u32]) -> Self {
        let [first, last] = [0, cells.len() - 1].map(|at| tree.nodes[cells[at] as usize].bodies());
        Self { cells: cells.iter().copied().collect(), bodies: first.start..last.end }
    }

    /// For a group of two bodies or more.
    pub fn halves(&self, tree: Tree) -> [Self; 2] {
        let node = |cell: u32| &tree.nodes[cell as usize];
        match self.cells[..] {
            [cell] if !node(cell).is_leaf(cell as usize) => {
                let cells = tree.children(cell as usize).map(|(index, _)| index as u32).collect();
                Self { cells, bodies: self.bodies.clone() }.halves(tree)
            }
            [first, .., last] => {
                let axis = 1 << (node(first).octant ^ node(last).octant).ilog2();
                let low = self.cells.partition_point(|&cell| node(cell).octant & axis == 0);
                [Self::of(tree, &self.cells[..low]), Self::of(tree, &self.cells[low..])]
            }
            _ => {
                let Range { start, end } = self.bodies;
                let middle = start.midpoint(end);
                [start..middle, middle..end].map(|bodies| Self { cells: ArrayVec::new(), bodies })
            }
        }
    }
}

/// Calls `each` for the groups of at `most` so many bodies that overlap `zone`, in order. They all
/// lie under the first root.
pub fn for_each_group(tree: Tree, zone: &Range<usize>, most: usize, mut each: impl FnMut(Group)) {
    let mut waiting = Vec::from_iter((!zone.is_empty()).then(|| Group::of(tree, &[0])));
    while let Some(group) = waiting.pop() {
        if group.bodies.len() <= most {
            each(group);
            continue;
        }
        let overlaps = |half: &Group| zone.start < half.bodies.end && half.bodies.start < zone.end;
        waiting.extend(group.halves(tree).into_iter().rev().filter(overlaps));
    }
}

/// The part of a group that lies in one zone: all the `group`'s bodies, and the `places` of those
/// in the zone.
pub struct Portion {
    pub group: Range<usize>,
    pub places: Range<usize>,
}

/// The groups of at `most` so many bodies that overlap `zone`, in order.
pub fn portions(tree: Tree, zone: Range<usize>, most: usize) -> Vec<Portion> {
    let mut portions = Vec::new();
    for_each_group(tree, &zone, most, |Group { bodies: group, .. }| {
        let places = group.start.max(zone.start)..group.end.min(zone.end);
        portions.push(Portion { group, places });
    });
    portions
}

/// The places of some consecutive portions.
pub fn places_of(portions: &[Portion]) -> Range<usize> {
    let ends = portions.first().zip(portions.last());
    ends.map_or(0..0, |(first, last)| first.places.start..last.places.end)
}

/// A group's bounding box, widened by a margin.
#[derive(Clone, Copy)]
pub struct PaddedBox {
    centre: [f64; 3],
    reach: [f64; 3],
}

impl PaddedBox {
    #[inline(always)]
    pub fn new(group: &Bounds, margin: f64) -> Self {
        let centre = group.centre();
        let reach = |axis: usize| {
            (group.high[axis] - centre[axis]).max(centre[axis] - group.low[axis]) + margin
        };
        Self { centre, reach: [0, 1, 2].map(reach) }
    }

    /// The squared distance from the box to the position in each lane.
    #[inline(always)]
    pub fn squared_gap<C: Cpu>(&self, cpu: C, position: [C::f64s; 3]) -> C::f64s {
        let zero = cpu.splat_f64s(0.0);
        let mut squared = zero;
        for (axis, position) in position.into_iter().enumerate() {
            let offset = cpu.abs_f64s(cpu.sub_f64s(position, cpu.splat_f64s(self.centre[axis])));
            let gap = cpu.max_f64s(cpu.sub_f64s(offset, cpu.splat_f64s(self.reach[axis])), zero);
            squared = cpu.mul_add_e_f64s(gap, gap, squared);
        }
        squared
    }
}
