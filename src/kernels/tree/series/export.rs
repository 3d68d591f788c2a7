//! What other ranks need for their series: distant cells with their moments, and the near bodies.

use bytemuck::Zeroable;
use itertools::Either;
use pulp::Scalar;

use super::multipoles::Multipoles;
use super::reach::Reaches;
use super::remote::{pack, packed_len};
use crate::Result;
use crate::affinity::Team;
use crate::kernels::tree::build::node::Node;
use crate::kernels::tree::essential::{Essentials, Exporter, Subdomain, export};

/// A cell may err by this part of what the receiver's targets may. It is small, so that the
/// receiver seldom has to halve a group for the sake of a cell that it cannot open.
const MARGIN: f64 = 0.05;
/// A cell's and its targets' radii together stay under this part of their distance.
const CLOSEST: f64 = 0.7;

/// `allowed(part, around)` is the error that the targets in `part` can bear, where `around` is the
/// path from the root to the cell. `body` makes what is sent for the point at a place.
pub fn essentials<I: Send + Sync>(
    team: &Team,
    multipoles: Multipoles,
    parts: (&[Subdomain], usize),
    allowed: impl Fn(&Subdomain, &[&Node]) -> f64 + Sync,
    body: impl Fn(usize) -> I + Sync,
) -> Result<Essentials<I>> {
    let lists = export(team, multipoles.tree, parts, &Pruning { multipoles, allowed, body })?;
    let split = |items: Vec<Either<usize, I>>| {
        let (mut points, mut cells) = (Vec::new(), Vec::new());
        for item in items {
            match item {
                Either::Left(at) => pack(&multipoles.tree.nodes[at], multipoles.of(at), &mut cells),
                Either::Right(point) => points.push(point),
            }
        }
        (points, cells)
    };
    let lists = team.region_with(lists, |_, by_rank| by_rank.into_iter().map(split).unzip())?;
    let (points, cells) = lists.into_iter().unzip();
    Ok(Essentials { points, cells: Some((cells, multipoles.series)) })
}

struct Pruning<'a, A, B> {
    multipoles: Multipoles<'a>,
    allowed: A,
    body: B,
}

impl<A, B, I> Exporter for Pruning<'_, A, B>
where
    A: Fn(&Subdomain, &[&Node]) -> f64 + Sync,
    B: Fn(usize) -> I + Sync,
    I: Send,
{
    /// A node, or a body.
    type Item = Either<usize, I>;

    /// For a sphere of targets as large as the cell, about the nearest point of the `part`.
    fn accepts(&self, part: &Subdomain, index: usize, around: &[&Node]) -> bool {
        let Multipoles { tree, series, .. } = self.multipoles;
        let cell = &tree.nodes[index];
        let squared = part.squared_gap(cell.monopole.position) + series.softening_squared;
        let is_shorter =
            packed_len(series) * size_of::<f64>() < cell.count as usize * size_of::<I>();
        if cell.is_leaf(index) || !is_shorter || 2.0 * cell.radius >= CLOSEST * squared.sqrt() {
            return false;
        }
        let mut reaches = Reaches::zeroed();
        reaches.set(0, cell, Some(self.multipoles.of(index)), series);
        let ratio = reaches.with(Scalar::new(), 0, cell.radius) / squared.sqrt();
        let pull = reaches.weight[0] * cell.monopole.mass / squared;
        pull * ratio.powi(series.order as i32) <= MARGIN * (self.allowed)(part, around)
    }

    fn cell(&self, index: usize) -> Self::Item {
        Either::Left(index)
    }

    fn body(&self, place: usize) -> Self::Item {
        Either::Right((self.body)(place))
    }
}
