//! The points of a tree that bodies elsewhere can need, and the tree of such points from elsewhere.
//!
//! A cell goes as one point if the targets in the other's box would accept it. Their allowance
//! grows with their acceleration, which the sender does not know. It goes by the strongest pull of
//! any cell around this one, or of the whole system. That falls more slowly with distance than the
//! error does, so the nearest point of the box is the worst case.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::clipping::{Side, penalise_clipped};
use crate::Result;
use crate::affinity::Team;
use crate::data::{Buffer, concatenate};
use crate::kernels::nbody::build::node::{Node, squared_distance};
use crate::kernels::nbody::build::tree::LEAF_BODIES;
use crate::kernels::nbody::state::{Point, State, require_room};
use crate::kernels::nbody::walk::opening::{Field, Opening};
use crate::kernels::nbody::{NEGLIGIBLE, Settings, Simulation, Walk};
use crate::kernels::shared::ordering::{Bounds, SpatialOrder};

/// What the other parts of a system must know of one.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Outline {
    low: [f64; 3],
    high: [f64; 3],
    root: Node,
}

impl Outline {
    fn squared_gap(&self, position: [f64; 3]) -> f64 {
        let nearest = [0, 1, 2].map(|axis| position[axis].max(self.low[axis]).min(self.high[axis]));
        squared_distance(position, nearest)
    }
}

/// Room to sort the imported points.
pub struct Imports {
    points: Buffer<Point>,
    order: SpatialOrder,
}

impl Imports {
    pub fn new(team: &Team) -> Result<Self> {
        Ok(Self { points: Buffer::zeroed(0)?, order: SpatialOrder::new(team, 0, LEAF_BODIES)? })
    }
}

/// Each of these follows a build.
impl Simulation {
    /// Treats the bodies as a part of a larger system, and describes them. Once for each build.
    pub(crate) fn outline(&mut self, team: &Team) -> Result<Outline> {
        let (points, len) = (&self.state.points[..], self.len());
        let bounds = Bounds::union(team.region(|worker| {
            Bounds::of(points[worker.share(len)].iter().map(|point| point.position))
        })?);
        let root = self.octree.over(points).nodes.first().copied().unwrap_or_default();
        penalise_clipped(team, self.octree.nodes_mut(0), &bounds, Side::Inside)?;
        Ok(Outline { low: bounds.low, high: bounds.high, root })
    }

    /// For each thread and each of the system's `parts`, of which this is number `own`, the points
    /// that the part can need for a `walk` at `theta`. In thread order, they are the same on any team.
    pub(crate) fn essential_points(
        &self,
        team: &Team,
        (parts, own): (&[Outline], usize),
        (walk, theta): (Walk, f64),
    ) -> Result<Vec<Vec<Vec<Point>>>> {
        let tree = self.octree.over(self.state.sources(self.settings.sorted));
        let field = Field::new(tree, theta, self.settings.softening);
        let whole = whole(parts);
        Ok(team.region(|worker| {
            let (mine, mut around) = (worker.share(self.len()), vec![&whole]);
            let for_part = |(index, part): (usize, &Outline)| {
                let mut points = Vec::new();
                if index != own && part.root.count > 0 && !mine.is_empty() {
                    Export { field, walk, part, mine: &mine }.list(0, &mut around, &mut points);
                }
                points
            };
            parts.iter().enumerate().map(for_part).collect()
        })?)
    }

    /// After a walk, the whole system's pull on each body over its acceleration: the sum of the
    /// squares, and the largest.
    pub(crate) fn cancellation(&self, team: &Team, parts: &[Outline]) -> Result<[f64; 2]> {
        let (whole, Settings { gravity, softening, .. }) = (whole(parts), &self.settings);
        let add =
            |[squares, most]: [f64; 2], [more, other]: [f64; 2]| [squares + more, most.max(other)];
        let of_body = |place: usize| {
            let (_, body, acceleration) = self.stored(place);
            let distance = squared_distance(body.position, whole.monopole.position).sqrt();
            let pull = gravity * least_pull(&whole, distance, softening * softening);
            let share = squared_distance(acceleration.map(|value| value / pull), [0.0; 3]).sqrt();
            let ratio = if pull > 0.0 { 1.0 / share.max(NEGLIGIBLE) } else { 0.0 };
            // Whole numbers add up alike in any order, and so on any team.
            [(ratio * ratio).round(), ratio]
        };
        let parts =
            team.region(|worker| worker.share(self.len()).map(of_body).fold([0.0; 2], add))?;
        Ok(parts.into_iter().fold([0.0; 2], add))
    }

    /// Makes the `pieces` act on the bodies until the next build, in place of any earlier ones.
    pub(crate) fn import(
        &mut self,
        team: &Team,
        pieces: &[&[Point]],
        outline: &Outline,
    ) -> Result<()> {
        let (own, count) = (self.len(), pieces.iter().map(|piece| piece.len()).sum());
        require_room(own + count)?;
        let Imports { points: imported, order } = &mut self.imports;
        imported.reuse(team, count)?;
        concatenate(team, pieces, imported, |&point| point)?;
        let imported = &imported[..];
        order.resize(team, count)?;
        order.sort(team, |index| imported[index].position)?;

        let State { points, spare, .. } = &mut self.state;
        let sources = if self.settings.sorted { points } else { spare };
        sources.resize(team, own + count)?;
        order.gather(team, imported, &mut sources[own..])?;
        self.octree.build(team, order, sources, own)?;
        let bounds = Bounds { low: outline.low, high: outline.high };
        penalise_clipped(team, self.octree.nodes_mut(own), &bounds, Side::Outside)
    }
}

/// The root of the whole system.
fn whole(parts: &[Outline]) -> Node {
    let roots = parts.iter().map(|part| &part.root).filter(|root| root.monopole.mass > 0.0);
    let whole = Node::default().with_children(roots.clone());
    // A few parts always lie flat, which says nothing of the system.
    let spread = roots.map(|Node { monopole, spread, .. }| {
        spread + monopole.mass * squared_distance(monopole.position, whole.monopole.position)
    });
    Node { spread: spread.sum(), ..whole }
}

/// A cell pulls at least as hard as its mass would from its mean squared distance.
fn least_pull(cell: &Node, distance: f64, softening_squared: f64) -> f64 {
    let mass = cell.monopole.mass;
    mass / (distance * distance + cell.spread / mass + softening_squared)
}

/// One thread's search for one part. A thread lists the cells that start in its share.
struct Export<'a, 'b> {
    field: Field<'a>,
    walk: Walk,
    part: &'b Outline,
    mine: &'b Range<usize>,
}

impl<'a> Export<'a, '_> {
    /// Lists what is needed at and below the node at `index`, which lies in each of `around`.
    fn list(&self, index: usize, around: &mut Vec<&'a Node>, points: &mut Vec<Point>) {
        let tree = self.field.tree;
        let node = &tree.nodes[index];
        let bodies = node.bodies();
        if node.monopole.mass == 0.0
            || bodies.end <= self.mine.start
            || self.mine.end <= bodies.start
        {
            return;
        }
        around.push(node);
        let is_mine = self.mine.contains(&bodies.start);
        if self.is_accepted(node, around) {
            points.extend(is_mine.then_some(node.monopole));
        } else if !node.is_leaf(index) {
            tree.children(index).for_each(|(child, _)| self.list(child, around, points));
        } else if is_mine {
            points.extend(tree.points[bodies].iter().filter(|point| point.mass > 0.0));
        }
        around.pop();
    }

    fn is_accepted(&self, node: &Node, around: &[&Node]) -> bool {
        let centre = node.monopole.position;
        let squared_gap = self.part.squared_gap(centre);
        let pull_of = |cell: &&Node| {
            let distance =
                squared_gap.sqrt() + squared_distance(cell.monopole.position, centre).sqrt();
            least_pull(cell, distance, self.field.softening_squared)
        };
        let pull = around.iter().map(pull_of).fold(0.0, f64::max);
        Opening::for_pull(self.field.theta, self.walk, pull).accepts_node(node, squared_gap)
    }
}
