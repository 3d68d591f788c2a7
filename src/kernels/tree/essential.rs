//! Locally essential trees: the cells and bodies that another rank's targets can need, and those
//! received from other ranks.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::build::node::{Node, squared_distance};
use super::build::octree::{LEAF_BODIES, Tree};
use super::point::{Point, require_room};
use super::series::accuracy::Series;
use super::series::remote::packed_len;
use crate::Result;
use crate::affinity::Team;
use crate::data::{Buffer, concatenate, fill};
use crate::kernels::ordering::{Bounds, SpatialOrder};

/// What to send, as `lists[thread][rank]`.
pub type Lists<T> = Vec<Vec<Vec<T>>>;

/// What a rank sends: its `points`, and under series its packed `cells`.
pub struct Essentials<T> {
    pub points: Lists<T>,
    pub cells: Option<(Lists<f64>, Series)>,
}

/// The same as it arrives, with a message from each rank.
pub struct Received<T> {
    pub points: Vec<Vec<T>>,
    pub cells: Option<(Vec<Vec<f64>>, Series)>,
}

impl<T> Received<T> {
    /// A cell counts as one.
    pub fn count(&self) -> usize {
        let cells = self.cells.iter().flat_map(|(messages, series)| {
            messages.iter().map(|message| message.len() / packed_len(*series))
        });
        self.points.iter().map(Vec::len).chain(cells).sum()
    }
}

/// The lists that are not empty. Every thread has to skip those before its share, so fewer are
/// faster.
pub fn non_empty<'a, T: 'a>(lists: impl IntoIterator<Item = &'a Vec<T>>) -> Vec<&'a [T]> {
    lists.into_iter().map(Vec::as_slice).filter(|piece| !piece.is_empty()).collect()
}

/// What the other ranks know of one rank: the bounding box of its targets, and its root cell.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Subdomain {
    pub bounds: Bounds,
    pub root: Node,
}

impl Subdomain {
    /// Of a tree without imports, whose body at each place has a `target`.
    pub fn new(team: &Team, tree: Tree, target: impl Fn(usize) -> [f64; 3] + Sync) -> Result<Self> {
        let bounds = Bounds::on_team(team, tree.points.len(), target)?;
        Ok(Self { bounds, root: tree.nodes.first().copied().unwrap_or_default() })
    }

    pub fn squared_gap(&self, position: [f64; 3]) -> f64 {
        let Bounds { low, high } = self.bounds;
        let nearest = [0, 1, 2].map(|axis| position[axis].max(low[axis]).min(high[axis]));
        squared_distance(position, nearest)
    }
}

/// A law's rule for pruning its tree for another rank, and what it sends for a cell or a body.
pub trait Exporter: Sync {
    type Item: Send;

    /// Whether the cell at `index` is accepted by every target in `part`. `around` is the path from
    /// the root down to that cell.
    fn accepts(&self, part: &Subdomain, index: usize, around: &[&Node]) -> bool;
    fn cell(&self, index: usize) -> Self::Item;
    fn body(&self, place: usize) -> Self::Item;
}

/// What each of the ranks' `parts` can need of this rank, which is number `own`. Joined in thread
/// order, the lists are the same on any team.
pub fn export<E: Exporter>(
    team: &Team,
    tree: Tree,
    (parts, own): (&[Subdomain], usize),
    exporter: &E,
) -> Result<Lists<E::Item>> {
    Ok(team.region(|worker| {
        let (mine, mut around) = (worker.share(parts[own].root.count as usize), Vec::new());
        let for_part = |(index, part): (usize, &Subdomain)| {
            let mut items = Vec::new();
            if index != own && part.root.count > 0 && !mine.is_empty() {
                Search { tree, exporter, part, mine: &mine }.list(0, &mut around, &mut items);
            }
            items
        };
        parts.iter().enumerate().map(for_part).collect()
    })?)
}

/// One thread's search for what one rank needs. A thread lists the cells whose first body is in its
/// share.
struct Search<'a, 'b, E> {
    tree: Tree<'a>,
    exporter: &'b E,
    part: &'b Subdomain,
    mine: &'b Range<usize>,
}

impl<'a, E: Exporter> Search<'a, '_, E> {
    /// Lists what is needed at and below the node at `index`. `around` holds that node's ancestors.
    fn list(&self, index: usize, around: &mut Vec<&'a Node>, items: &mut Vec<E::Item>) {
        let Self { tree, exporter, part, mine } = *self;
        let node = &tree.nodes[index];
        let bodies = node.bodies();
        if node.monopole.mass == 0.0 || bodies.end <= mine.start || mine.end <= bodies.start {
            return;
        }
        around.push(node);
        let is_mine = mine.contains(&bodies.start);
        if exporter.accepts(part, index, around) {
            items.extend(is_mine.then(|| exporter.cell(index)));
        } else if !node.is_leaf(index) {
            tree.children(index).for_each(|(child, _)| self.list(child, around, items));
        } else if is_mine {
            let massive = bodies.filter(|&place| tree.points[place].mass > 0.0);
            items.extend(massive.map(|place| exporter.body(place)));
        }
        around.pop();
    }
}

/// The items received from other ranks, and their Morton order.
pub struct Imports<T> {
    arrived: Buffer<T>,
    order: SpatialOrder,
}

impl<T: Pod + Send + Sync> Imports<T> {
    pub fn new(team: &Team) -> Result<Self> {
        Ok(Self { arrived: Buffer::zeroed(0)?, order: SpatialOrder::new(team, 0, LEAF_BODIES)? })
    }

    /// Appends the `point` of each received item to the first `own` of the `points`, in Morton
    /// order, and returns that order.
    pub(super) fn append(
        &mut self,
        team: &Team,
        received: &[&[T]],
        point: impl Fn(&T) -> Point + Sync,
        (points, own): (&mut Buffer<Point>, usize),
    ) -> Result<&SpatialOrder> {
        let count = received.iter().map(|message| message.len()).sum();
        require_room(own + count)?;
        self.arrived.reuse(team, count)?;
        concatenate(team, received, &mut self.arrived, |&item| item)?;
        let (arrived, order) = (&self.arrived[..], &mut self.order);
        order.resize(team, count)?;
        order.sort(team, |index| point(&arrived[index]).position)?;
        points.resize(team, own + count)?;
        fill(team, &mut points[own..], |place| point(&arrived[order.index(place)]))?;
        Ok(order)
    }

    /// The item behind the imported point at `place` among them.
    #[inline]
    pub fn at(&self, place: usize) -> &T {
        &self.arrived[self.order.index(place)]
    }
}
