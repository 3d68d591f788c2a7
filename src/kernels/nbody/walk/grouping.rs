//! Cuts the sorted bodies into the groups that share a walk.
//!
//! A group is a cell, half of one or a quarter. Halving keeps groups compact and alike in size, so
//! a body's cost changes little when it moves to another, and last step's costs stay a good guide.

use std::ops::Range;

use arrayvec::ArrayVec;

use crate::kernels::nbody::build::tree::Tree;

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

/// Visits the groups of at `most` so many bodies that meet `zone`, in order. They all lie under
/// the first root.
pub fn for_each_group(tree: Tree, zone: &Range<usize>, most: usize, mut visit: impl FnMut(Group)) {
    let mut waiting = Vec::from_iter((!zone.is_empty()).then(|| Group::of(tree, &[0])));
    while let Some(group) = waiting.pop() {
        if group.bodies.len() <= most {
            visit(group);
            continue;
        }
        let meets = |half: &Group| zone.start < half.bodies.end && half.bodies.start < zone.end;
        waiting.extend(group.halves(tree).into_iter().rev().filter(meets));
    }
}
