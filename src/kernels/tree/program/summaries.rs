//! The summary of each cell, in a table beside the tree.

use bytemuck::Zeroable;

use super::law::Law;
use crate::Result;
use crate::affinity::{Team, share};
use crate::data::{Buffer, split_at_edges};
use crate::kernels::tree::build::octree::Tree;
use crate::kernels::tree::build::top::{Waiting, finish_top};

/// Appends to `table` the summary of each cell in the tree of the points from `start`. `member`
/// gives that of one point. Each summary is merged in the same order on any team.
pub fn summarise<L: Law<N>, const N: usize>(
    team: &Team,
    law: &L,
    (tree, start): (Tree, usize),
    table: &mut Buffer<L::Summary>,
    member: impl Fn(usize) -> L::Summary + Sync,
) -> Result<()> {
    let (first, threads) = (tree.root_of(start), team.threads());
    table.resize(team, first)?;
    table.resize(team, tree.nodes.len())?;
    let edge = |thread| first + share(tree.nodes.len() - first, threads, thread).start;
    let edges = Vec::from_iter((0..=threads).map(edge));
    let merger = Merger { law, tree, member, edges: &edges };
    let waiting = team.region_with(split_at_edges(table, &edges), |worker, table| {
        let (offset, mut waiting) = (edges[worker.index()], Vec::new());
        for index in (offset..offset + table.len()).rev() {
            let node = &tree.nodes[index];
            if node.skip as usize <= offset + table.len() {
                table[index - offset] = merger.cell(index, |child| table[child - offset]);
            } else {
                let items = [L::Summary::zeroed()];
                waiting.push(Waiting { start: index, bodies: node.count as usize, items });
            }
        }
        waiting
    })?;
    finish_top(
        team,
        (table, &edges),
        waiting,
        tree.points.len() - start,
        |table, index, item, done| {
            item[0] = merger.finished(table, index, done);
        },
    )
}

struct Merger<'a, L, M, const N: usize> {
    law: &'a L,
    tree: Tree<'a>,
    member: M,
    /// Where each thread's nodes start.
    edges: &'a [usize],
}

impl<L: Law<N>, M: Fn(usize) -> L::Summary, const N: usize> Merger<'_, L, M, N> {
    #[inline]
    fn cell(&self, index: usize, child: impl Fn(usize) -> L::Summary) -> L::Summary {
        let (node, mut whole) = (&self.tree.nodes[index], L::Summary::zeroed());
        let offset =
            |part: [f64; 3]| [0, 1, 2].map(|axis| part[axis] - node.monopole.position[axis]);
        if node.is_leaf(index) {
            for place in node.bodies().filter(|&place| self.tree.points[place].mass > 0.0) {
                self.law.merge(
                    &mut whole,
                    &(self.member)(place),
                    offset(self.tree.points[place].position),
                );
            }
        }
        for (index, part) in self.tree.children(index).filter(|(_, part)| part.monopole.mass > 0.0)
        {
            self.law.merge(&mut whole, &child(index), offset(part.monopole.position));
        }
        whole
    }

    /// The summary of a cell. It is not yet in the table, and is computed here, if the cell spans
    /// another thread's nodes and has more than `done` bodies.
    fn finished(&self, table: &[L::Summary], index: usize, done: usize) -> L::Summary {
        let (node, end) = (
            &self.tree.nodes[index],
            self.edges[self.edges.partition_point(|&edge| edge <= index)],
        );
        match node.skip as usize > end && node.count as usize > done {
            true => self.cell(index, |child| self.finished(table, child, done)),
            false => table[index],
        }
    }
}
