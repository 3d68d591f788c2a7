//! Builds the octree as one depth-first array, on the team.
//!
//! Depth-first order is the order of the nodes' first bodies, so each thread makes the nodes that
//! start in its share of the bodies. Only the few nodes whose children belong to later threads
//! wait for their moments until all have finished, and get them in log T rounds.
//!
//! Trees of imported points may follow the first. A walk that leaves one enters the next.

use std::ops::Range;

use arrayvec::ArrayVec;

use super::node::{Node, children};
use super::top::{Waiting, finish_top};
use crate::Result;
use crate::affinity::{Team, share, touches};
use crate::data::{Buffer, edges_of, split_at_edges};
use crate::kernels::ordering::SpatialOrder;
use crate::kernels::tree::point::Point;

/// The most bodies in a leaf, unless they coincide.
pub const LEAF_BODIES: usize = 16;

/// The radius of a node whose moments wait for other threads.
const UNFINISHED: f64 = -1.0;

/// A node before it has moments; `skip` counts within its thread's list.
#[derive(Clone, Copy)]
struct Cell {
    first: u32,
    count: u32,
    skip: u32,
    octant: u32,
}

pub struct Octree {
    nodes: Buffer<Node>,
    cells: Vec<Vec<Cell>>,
}

/// A finished tree, and the sorted bodies under it.
#[derive(Clone, Copy)]
pub struct Tree<'a> {
    pub nodes: &'a [Node],
    pub points: &'a [Point],
}

impl<'a> Tree<'a> {
    #[inline(always)]
    pub fn children(self, index: usize) -> impl Iterator<Item = (usize, &'a Node)> + Clone {
        children(&self.nodes[index], index + 1, &self.nodes[index + 1..])
    }

    /// The index of the root of the points from `start`, or else the end of the nodes.
    pub fn root_of(self, start: usize) -> usize {
        let earlier = self.roots().take_while(|(_, root)| (root.first as usize) < start);
        earlier.last().map_or(0, |(_, root)| root.skip as usize)
    }

    pub fn roots(self) -> impl Iterator<Item = (usize, &'a Node)> {
        let at = move |index: usize| Some((index, self.nodes.get(index)?));
        std::iter::successors(at(0), move |(_, root)| at(root.skip as usize))
    }
}

impl Tree<'_> {
    /// Tells virtual time that the bodies of these `leaves` are read.
    #[inline(always)]
    pub fn log_leaves(self, leaves: &[u32]) {
        touches(move |log| {
            leaves
                .iter()
                .for_each(|&leaf| log.read_once(&self.points[self.nodes[leaf as usize].bodies()]));
        });
    }
}

impl Octree {
    pub fn new(threads: usize) -> Result<Self> {
        Ok(Self { nodes: Buffer::zeroed(0)?, cells: vec![Vec::new(); threads] })
    }

    pub fn over<'a>(&'a self, points: &'a [Point]) -> Tree<'a> {
        Tree { nodes: &self.nodes, points }
    }

    /// The nodes of the tree of the points from `start`, and the index of the first.
    pub fn nodes_mut(&mut self, start: usize) -> (usize, &mut [Node]) {
        let first = self.over(&[]).root_of(start);
        (first, &mut self.nodes[first..])
    }

    /// Builds the tree of `points[start..]`, which lie in `order`. It follows the tree of the
    /// points before them, which stays.
    pub fn build(
        &mut self,
        team: &Team,
        order: &SpatialOrder,
        points: &[Point],
        start: usize,
    ) -> Result<()> {
        let (len, threads) = (points.len() - start, team.threads());
        team.region_with(&mut self.cells, |worker, slot| {
            // Growing the list in place would write to a cache line that holds its neighbours.
            let mut cells = std::mem::take(slot);
            cells.clear();
            list_cells(order, (0, 0..len), 0, &worker.share(len), &mut cells);
            *slot = cells;
        })?;
        let (kept, _) = self.nodes_mut(start);
        let offsets =
            edges_of([kept].into_iter().chain(self.cells.iter().map(Vec::len))).split_off(1);
        self.nodes.resize(team, kept)?;
        self.nodes.resize(team, offsets[team.threads()])?;

        let starts = Vec::from_iter((0..threads).map(|thread| share(len, threads, thread).start));
        let node_starting_at = |body: u32| {
            let owner = starts.partition_point(|&start| start <= body as usize) - 1;
            offsets[owner] + self.cells[owner].partition_point(|cell| cell.first < body)
        };
        let unfinished =
            team.region_with(split_at_edges(&mut self.nodes, &offsets), |worker, nodes| {
                let (offset, end, mut unfinished) =
                    (offsets[worker.index()], worker.share(len).end, Vec::new());
                touches(|log| {
                    log.read(&points[start..][worker.share(len)]);
                    log.write(nodes);
                });
                for (local, &Cell { first, count, skip, octant }) in
                    self.cells[worker.index()].iter().enumerate().rev()
                {
                    let reaches_out = (first + count) as usize > end;
                    let skip = if reaches_out {
                        node_starting_at(first + count)
                    } else {
                        offset + skip as usize
                    };
                    let (first, skip, index) = (start as u32 + first, skip as u32, offset + local);
                    let node = Node { first, count, skip, octant, ..Node::default() };
                    nodes[local] = if node.is_leaf(index) {
                        node.with_bodies(&points[node.bodies()])
                    } else if skip as usize <= offset + nodes.len() {
                        node.with_children(
                            children(&node, index + 1, &nodes[local + 1..]).map(|child| child.1),
                        )
                    } else {
                        unfinished.push(Waiting {
                            start: index,
                            bodies: count as usize,
                            items: [node],
                        });
                        Node { radius: UNFINISHED, ..node }
                    };
                }
                unfinished
            })?;
        finish_top(team, (&mut self.nodes, &offsets), unfinished, len, |nodes, index, node, _| {
            node[0] = finished(Tree { nodes, points }, index);
        })
    }
}

/// A node with its moments. Those below it that still lack theirs get them on the way.
fn finished(tree: Tree, index: usize) -> Node {
    let node = tree.nodes[index];
    if node.radius != UNFINISHED {
        return node;
    }
    let children = tree.children(index).map(|(child, _)| finished(tree, child));
    node.with_children(ArrayVec::<_, 8>::from_iter(children).iter())
}

/// Appends the cells at and below `bodies` that start within `mine`.
fn list_cells(
    order: &SpatialOrder,
    (octant, bodies): (u32, Range<usize>),
    layer: usize,
    mine: &Range<usize>,
    cells: &mut Vec<Cell>,
) {
    let index = mine.contains(&bodies.start).then(|| {
        cells.push(Cell {
            first: bodies.start as u32,
            count: bodies.len() as u32,
            skip: 0,
            octant,
        });
        cells.len() - 1
    });
    if bodies.len() > order.crowd()
        && let Some((layer, children)) = order.children(bodies, layer)
    {
        for child in children
            .skip_while(|(_, child)| child.end <= mine.start)
            .take_while(|(_, child)| child.start < mine.end)
        {
            list_cells(order, child, layer, mine, cells);
        }
    }
    if let Some(index) = index {
        cells[index].skip = cells.len() as u32;
    }
}
