//! Cells of other ranks, which arrive with their moments and without their bodies.
//!
//! Each is one point and one leaf of a tree that follows all others. It can never be opened.

use bytemuck::{Pod, Zeroable};

use super::accuracy::Series;
use crate::Result;
use crate::affinity::Team;
use crate::data::{Buffer, concatenate, fill};
use crate::kernels::ordering::SpatialOrder;
use crate::kernels::tree::build::node::{Node, children};
use crate::kernels::tree::build::octree::Octree;
use crate::kernels::tree::{Point, require_room};

/// What precedes a cell's moments in a message.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Header {
    monopole: Point,
    pub radius: f64,
    spread: f64,
}

const HEADER: usize = size_of::<Header>() / size_of::<f64>();

/// Appends a `cell` to a `message`.
pub fn pack(cell: &Node, moments: &[f64], message: &mut Vec<f64>) {
    let &Node { monopole, radius, spread, .. } = cell;
    message.extend(bytemuck::cast::<_, [f64; HEADER]>(Header { monopole, radius, spread }));
    message.extend(moments);
}

/// The numbers that a cell takes in a message.
pub fn packed_len(series: Series) -> usize {
    HEADER + series.moments()
}

pub struct RemoteCells {
    arrived: Buffer<f64>,
    width: usize,
    order: SpatialOrder,
    /// Where their points and their nodes start. Past all others if there are none.
    pub first_place: usize,
    pub first_node: usize,
}

impl RemoteCells {
    pub fn new(team: &Team) -> Result<Self> {
        let (arrived, order) = (Buffer::zeroed(0)?, SpatialOrder::new(team, 0, 1)?);
        Ok(Self { arrived, width: 0, order, first_place: usize::MAX, first_node: usize::MAX })
    }

    pub fn clear(&mut self) {
        (self.first_place, self.first_node) = (usize::MAX, usize::MAX);
    }

    /// Appends the `received` cells to the `points`, and their tree to the `octree`.
    pub fn append(
        &mut self,
        team: &Team,
        (received, series): (&[&[f64]], Series),
        points: &mut Buffer<Point>,
        octree: &mut Octree,
    ) -> Result<()> {
        let (numbers, width) = (received.iter().map(|part| part.len()).sum(), packed_len(series));
        let (start, count) = (points.len(), numbers / width);
        require_room(start + count)?;
        self.arrived.reuse(team, numbers)?;
        concatenate(team, received, &mut self.arrived, |&number| number)?;
        let arrived = &self.arrived[..];
        self.order.resize(team, count)?;
        self.order.sort(team, |index| unpack(arrived, width, index).0.monopole.position)?;
        (self.width, self.first_place) = (width, start);
        points.resize(team, start + count)?;
        fill(team, &mut points[start..], |place| self.at(start + place).0.monopole)?;
        octree.build(team, &self.order, points, start)?;

        // The tree has taken them for points.
        let (first, nodes) = octree.nodes_mut(start);
        for local in (0..nodes.len()).rev() {
            let (node, index) = (nodes[local], first + local);
            nodes[local] = if node.is_leaf(index) {
                node.bodies().map(|place| self.at(place).0).fold(node, |leaf, cell| Node {
                    radius: leaf.radius.max(node.radius + cell.radius),
                    spread: leaf.spread + cell.spread,
                    ..leaf
                })
            } else {
                node.with_children(children(&node, index + 1, &nodes[local + 1..]).map(|own| own.1))
            };
        }
        self.first_node = first;
        Ok(())
    }

    /// The cell behind the point at `place`, and its moments.
    #[inline]
    pub fn at(&self, place: usize) -> (&Header, &[f64]) {
        unpack(&self.arrived, self.width, self.order.index(place - self.first_place))
    }
}

#[inline]
fn unpack(message: &[f64], width: usize, index: usize) -> (&Header, &[f64]) {
    let (header, moments) = message[index * width..][..width].split_at(HEADER);
    (&bytemuck::cast_slice(header)[0], moments)
}
