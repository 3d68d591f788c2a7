//! Cuts the sorted bodies into the groups that share a walk.
//!
//! A group is a cell, half of one or a quarter. Halving keeps groups compact and alike in size, so
//! a body's cost changes little when it moves to another, and last step's costs stay a good guide.

use std::ops::Range;

use arrayvec::ArrayVec;

use crate::kernels::nbody::build::tree::Tree;
use crate::kernels::shared::ranges::steps;

/// Larger groups share more of the walk, but have longer lists.
const GROUP_BODIES: usize = 128;

/// Visits the groups that meet `zone`, in order. They all lie under the first root.
pub fn for_each_group(tree: Tree, zone: &Range<usize>, visit: &mut impl FnMut(Range<usize>)) {
    if !zone.is_empty() {
        divide(tree, &[0], zone, visit);
    }
}

/// `cells` are consecutive siblings that fill a box.
fn divide(tree: Tree, cells: &[usize], zone: &Range<usize>, visit: &mut impl FnMut(Range<usize>)) {
    let (first, last) = (&tree.nodes[cells[0]], &tree.nodes[cells[cells.len() - 1]]);
    let bodies = first.bodies().start..last.bodies().end;
    if bodies.end <= zone.start || zone.end <= bodies.start {
        return;
    }
    match *cells {
        _ if bodies.len() <= GROUP_BODIES => visit(bodies),
        // Only coincident bodies make a leaf this large.
        [cell] if first.is_leaf(cell) => steps(bodies, GROUP_BODIES).for_each(visit),
        [cell] => divide(
            tree,
            &ArrayVec::<_, 8>::from_iter(tree.children(cell).map(|(index, _)| index)),
            zone,
            visit,
        ),
        _ => {
            let axis = 1 << (first.octant ^ last.octant).ilog2();
            let (low, high) =
                cells.split_at(cells.partition_point(|&cell| tree.nodes[cell].octant & axis == 0));
            divide(tree, low, zone, visit);
            divide(tree, high, zone, visit);
        }
    }
}
