//! Cells that are cut by a face of a rank's box.
//!
//! The opening rule is tuned to whole cubes, whose quadrupoles nearly vanish. A slice of a cube errs
//! far more for the same spread, so its spread is overstated, and it is opened sooner.

use crate::Result;
use crate::affinity::Team;
use crate::data::split_mut;
use crate::kernels::nbody::walk::frame::power_of_two;
use crate::kernels::ordering::Bounds;
use crate::kernels::tree::build::node::Node;

/// A cell's spread grows by this many times the fraction of its cube that is cut off, on top of any
/// weight for flatness.
const PENALTY: f64 = 16.0;

/// Where a tree's points lie with respect to the box.
#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Inside,
    Outside,
}

/// Overstates the spread of each clipped cell among `nodes`, the first of which stands at `first`.
pub fn penalise_clipped(
    team: &Team,
    (first, nodes): (usize, &mut [Node]),
    bounds: &Bounds,
    side: Side,
) -> Result<()> {
    let len = nodes.len();
    team.region_with(split_mut(nodes, team.threads(), 1), |worker, nodes| {
        let (offset, mut index) = (first + worker.share(len).start, 0);
        while let Some(node) = nodes.get_mut(index) {
            if node.is_leaf(offset + index) || node.spread == 0.0 || is_clear(node, bounds) {
                index = node.skip as usize - offset;
                continue;
            }
            let inside = part_inside(node, bounds);
            let missing = if side == Side::Inside { 1.0 - inside } else { inside };
            node.spread *= 1.0 + PENALTY * missing;
            index += 1;
        }
    })?;
    Ok(())
}

/// Whether a cell is too far from the faces, on either side, for any cell in it to be clipped.
fn is_clear(node: &Node, bounds: &Bounds) -> bool {
    let centre = node.monopole.position;
    let depth =
        |axis: usize| (centre[axis] - bounds.low[axis]).min(bounds.high[axis] - centre[axis]);
    depth(0).min(depth(1)).min(depth(2)).abs() > node.radius
}

/// The part of a cell's cube that lies within `bounds`. Cubes lie on the power-of-two lattice, and
/// the side of one is near twice its RMS radius. The radius bounds that, for a flat cell.
fn part_inside(node: &Node, bounds: &Bounds) -> f64 {
    let length =
        power_of_two((8.0 * node.spread / node.monopole.mass).sqrt().min(1.6 * node.radius));
    let overlap = |axis: usize| {
        let low = (node.monopole.position[axis] / length).floor();
        let (from, to) = (bounds.low[axis] / length - low, bounds.high[axis] / length - low);
        (to.min(1.0) - from.max(0.0)).max(0.0)
    };
    (0..3).map(overlap).product()
}
