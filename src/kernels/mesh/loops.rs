//! Each thread's edges, and the loops over them and over its nodes.
//!
//! An edge between the nodes of two threads is stored by both, with its values, and each adds only
//! to its own end.

use std::ops::Range;

use bytemuck::Pod;

use super::layout::{Layout, at};
use super::traffic::{Viewed, reach};
use super::values::{Edge, Node};
use crate::Result;
use crate::affinity::{Team, Worker, touches};
use crate::data::memory::{Census, Owners};
use crate::data::{Buffer, Mesh, edges_of, split_at_edges, split_mut};
use crate::kernels::ordering::{Order, Strategy};
use crate::simd::{Cpu, Isa, Task};

/// The edges in a batch. A batch's sums are zeroed just before it runs, so that those misses
/// overlap with work.
const EDGES_AT_ONCE: usize = 16;
/// The prefetch distance for the values of nodes: enough work to cover a miss to memory.
const BATCHES_AHEAD: usize = 3;

pub struct Loops {
    pub layout: Layout,
    pub nodes: usize,
    /// The node of the input at each place.
    node_numbers: Option<Order>,
    /// For each edge that a thread holds, the places of its ends and its number in the input.
    ends: Buffer<[u32; 2]>,
    edge_numbers: Buffer<u32>,
    cuts: Vec<usize>,
    /// For each thread and each batch, how many of the thread's nodes must be zeroed before the
    /// batch runs.
    reaches: Vec<Vec<u32>>,
    /// On a simulated team, the runs of nodes that each thread's edges end on.
    nodes_read: Vec<Vec<Range<usize>>>,
}

impl Loops {
    pub fn new(team: &Team, mesh: &Mesh, strategy: Strategy) -> Result<Self> {
        let (layout, by_owner) = Layout::new(team, mesh, strategy)?;
        let held = |worker: &Worker| {
            let ends = by_owner.of(worker.index());
            ends.chunk_by(|a, b| a / 2 == b / 2).map(|ends| ends[0] / 2)
        };
        let cuts = edges_of(team.region(|worker| held(worker).count())?);
        let edge_numbers = on_edges(team, &cuts, |worker, numbers| {
            numbers.iter_mut().zip(held(worker)).for_each(|(number, edge)| *number = edge);
        })?;
        let node_numbers = layout.places.as_ref().map(|places| places.inverse(team)).transpose()?;
        let mut loops = Self {
            layout,
            nodes: mesh.nodes,
            node_numbers,
            ends: Buffer::zeroed(0)?,
            edge_numbers,
            cuts,
            reaches: Vec::new(),
            nodes_read: Vec::new(),
        };
        let place = |node: u32| loops.layout.place(node as usize) as u32;
        loops.ends = loops
            .on_edges(team, |held| mesh.edges[loops.edge_numbers[held] as usize].map(place))?;
        loops.reaches = team.region(|worker| {
            let (nodes, mut reach) = (worker.share(loops.nodes), 0);
            let extend = |ends: &[[u32; 2]]| {
                let own = ends
                    .as_flattened()
                    .iter()
                    .map(|&node| node as usize)
                    .filter(|node| nodes.contains(node));
                reach = own.map(|node| node + 1 - nodes.start).fold(reach, usize::max);
                reach as u32
            };
            loops.share(worker).1.chunks(EDGES_AT_ONCE).map(extend).collect()
        })?;
        if team.is_simulated() {
            loops.nodes_read = team.region(|worker| reach(loops.share(worker).1, loops.nodes))?;
        }
        Ok(loops)
    }

    #[inline]
    pub fn node_number(&self, place: usize) -> usize {
        at(&self.node_numbers, place)
    }

    /// The number in the input of each edge that a thread holds.
    pub fn edge_numbers(&self) -> &[u32] {
        &self.edge_numbers
    }

    /// A `value` for each edge that a thread holds, on that thread's pages.
    pub fn on_edges<T: Pod + Send + Sync>(
        &self,
        team: &Team,
        value: impl Fn(usize) -> T + Sync,
    ) -> Result<Buffer<T>> {
        on_edges(team, &self.cuts, |worker, values| {
            values
                .iter_mut()
                .zip(self.cuts[worker.index()]..)
                .for_each(|(slot, held)| *slot = value(held));
        })
    }

    /// Lists its own pages, and those of some values on the edges.
    pub fn list_pages<T>(&self, census: &mut Census, values: &[T]) {
        census.runs(&self.ends, &Owners::between(&self.cuts));
        census.runs(values, &Owners::between(&self.cuts));
    }

    /// Sets each node's sum to what the `body` gives it from its edges.
    pub fn sum_edges<const N: usize>(
        &self,
        (team, isa): (&Team, Isa),
        sums: &mut [[f64; N]],
        body: impl Fn(Edge, [Node; 2]) -> [[f64; N]; 2] + Copy + Sync,
    ) -> Result<()> {
        let viewed = Viewed::take();
        team.region_with(split_mut(sums, team.threads(), 1), |worker, sums| {
            worker.phase("edges");
            self.log_edges(worker, &viewed, sums);
            let (first_edge, ends) = self.share(worker);
            let first_node = worker.share(self.nodes).start as u32;
            let reaches = &self.reaches[worker.index()];
            isa.run(SumEdges { first_edge, ends, reaches, first_node, sums, body });
        })?;
        Ok(())
    }

    pub fn for_edges<T: Send>(
        &self,
        team: &Team,
        values: &mut [T],
        body: impl Fn(Edge, [Node; 2], &mut T) + Sync,
    ) -> Result<()> {
        let viewed = Viewed::take();
        team.region_with(split_at_edges(values, &self.cuts), |worker, values| {
            worker.phase("edges");
            self.log_edges(worker, &viewed, values);
            let (first, ends) = self.share(worker);
            for ((value, ends), edge) in values.iter_mut().zip(ends).zip(first..) {
                body(Edge(edge), ends.map(Node::at), value);
            }
        })?;
        Ok(())
    }

    /// Folds the `body` over each thread's nodes.
    pub fn fold_nodes<T: Send, R: Copy + Send + Sync>(
        &self,
        (team, isa): (&Team, Isa),
        values: &mut [T],
        zero: R,
        body: impl Fn(R, Node, &mut T) -> R + Copy + Sync,
    ) -> Result<Vec<R>> {
        let viewed = Viewed::take();
        Ok(team.region_with(split_mut(values, team.threads(), 1), |worker, values| {
            worker.phase("nodes");
            touches(|log| {
                viewed.log(log, self.nodes, &[worker.share(self.nodes)]);
                log.write(values);
            });
            isa.run(FoldNodes { first: worker.share(self.nodes).start as u32, values, zero, body })
        })?)
    }

    fn log_edges<T>(&self, worker: &Worker, viewed: &Viewed, written: &[T]) {
        touches(|log| {
            let (first, ends) = self.share(worker);
            log.read(ends);
            viewed.log(
                log,
                self.ends.len(),
                std::slice::from_ref(&(first as usize..first as usize + ends.len())),
            );
            viewed.log(log, self.nodes, &self.nodes_read[worker.index()]);
            log.write(written);
        });
    }

    fn share(&self, worker: &Worker) -> (u32, &[[u32; 2]]) {
        let [start, end] = [0, 1].map(|side| self.cuts[worker.index() + side]);
        (start as u32, &self.ends[start..end])
    }
}

fn on_edges<T: Pod + Send + Sync>(
    team: &Team,
    cuts: &[usize],
    fill: impl Fn(&Worker, &mut [T]) + Sync,
) -> Result<Buffer<T>> {
    let mut values = Buffer::in_runs(team, cuts[team.threads()], &Owners::between(cuts))?;
    team.region_with(split_at_edges(&mut values, cuts), fill)?;
    Ok(values)
}

struct SumEdges<'a, B, const N: usize> {
    first_edge: u32,
    ends: &'a [[u32; 2]],
    reaches: &'a [u32],
    first_node: u32,
    sums: &'a mut [[f64; N]],
    body: B,
}

impl<B: Fn(Edge, [Node; 2]) -> [[f64; N]; 2], const N: usize> Task for SumEdges<'_, B, N> {
    type Output = ();

    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) {
        let Self { first_edge, ends, reaches, first_node, sums, body } = self;
        let (mut cleared, mut edges) = (0, first_edge..);
        let mut coming = ends.chunks_exact(EDGES_AT_ONCE).skip(BATCHES_AHEAD);
        for (ends, &reach) in ends.chunks(EDGES_AT_ONCE).zip(reaches) {
            let later = coming.next().unwrap_or(ends);
            sums[cleared..reach as usize].fill([0.0; N]);
            cleared = reach as usize;
            for ((&[first, second], later), edge) in ends.iter().zip(later).zip(&mut edges) {
                cpu.prefetch(
                    sums.as_ptr().wrapping_add(later[1].wrapping_sub(first_node) as usize),
                );
                let [to_first, to_second] = body(
                    Edge(edge),
                    [Node::before(first, later[0]), Node::before(second, later[1])],
                );
                add(sums, first.wrapping_sub(first_node), to_first);
                add(sums, second.wrapping_sub(first_node), to_second);
            }
        }
        sums[cleared..].fill([0.0; N]);
    }
}

/// Adds to the sum of `node`. Another thread's node is out of bounds, and is skipped.
#[inline(always)]
fn add<const N: usize>(sums: &mut [[f64; N]], node: u32, values: [f64; N]) {
    if let Some(sum) = sums.get_mut(node as usize) {
        sum.iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
    }
}

struct FoldNodes<'a, T, R, B> {
    first: u32,
    values: &'a mut [T],
    zero: R,
    body: B,
}

impl<T, R, B: Fn(R, Node, &mut T) -> R> Task for FoldNodes<'_, T, R, B> {
    type Output = R;

    #[inline(always)]
    fn run<C: Cpu>(self, _: C) -> R {
        let Self { first, values, zero: mut total, body } = self;
        for (value, place) in values.iter_mut().zip(first..) {
            total = body(total, Node::at(place), value);
        }
        total
    }
}
