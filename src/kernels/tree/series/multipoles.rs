//! The higher moments of each cell that has children.
//!
//! A cell's row holds Σ m·xⁱyʲzᵏ/(i!·j!·k!) about its centre of mass, in units of its own mass and
//! radius. It has the terms of the series' basis, for one potential after another. Rows are numbered as the sets of children are.

use std::borrow::Cow;

use arrayvec::ArrayVec;

use super::accuracy::Series;
use super::reach::Reaches;
use super::remote::RemoteCells;
use super::upward::{Child, Upward, Workspace};
use crate::Result;
use crate::affinity::{Team, share};
use crate::data::memory::Census;
use crate::data::{Buffer, split_at_edges, split_mut};
use crate::kernels::tree::Point;
use crate::kernels::tree::build::node::Node;
use crate::kernels::tree::build::octree::{LEAF_BODIES, Tree};
use crate::kernels::tree::build::siblings::SiblingSets;
use crate::kernels::tree::build::top::{Waiting, finish_top};
use crate::simd::Isa;

/// The first entry of a row that waits for other threads.
const UNFINISHED: f64 = f64::INFINITY;

/// Cells with children have more bodies than a leaf, and few trees have as many of them as this allows.
pub fn bytes_per_body(series: Series) -> usize {
    (series.moments() * size_of::<f64>() + size_of::<Reaches>()) / LEAF_BODIES
}

/// The series to make, and of what.
#[derive(Clone, Copy)]
pub struct Charges<'a> {
    pub series: Series,
    /// For a curl, each point's three charges over its mass.
    pub directions: &'a [[f64; 3]],
    pub isa: Isa,
}

pub struct MultipoleTable {
    rows: Buffer<f64>,
    /// Of each set of siblings.
    reaches: Buffer<Reaches>,
}

/// The rows of a [`MultipoleTable`], from number `first`.
#[derive(Clone, Copy)]
pub struct Multipoles<'a> {
    pub tree: Tree<'a>,
    pub sets: SiblingSets<'a>,
    pub series: Series,
    pub isa: Isa,
    pub remote: &'a RemoteCells,
    directions: &'a [[f64; 3]],
    width: usize,
    first: usize,
    rows: &'a [f64],
    reaches: &'a [Reaches],
}

impl MultipoleTable {
    pub fn new() -> Result<Self> {
        Ok(Self { rows: Buffer::zeroed(0)?, reaches: Buffer::zeroed(0)? })
    }

    pub fn list_pages(&self, census: &mut Census) {
        census.common(&self.rows);
        census.common(&self.reaches);
    }

    /// Each moment is summed in the same order on any team.
    pub fn build<'a>(
        &'a mut self,
        team: &Team,
        (tree, sets): (Tree<'a>, SiblingSets<'a>),
        remote: &'a RemoteCells,
        Charges { series, directions, isa }: Charges<'a>,
    ) -> Result<Multipoles<'a>> {
        let (len, width, threads) = (sets.len(), series.moments(), team.threads());
        let (first, rows, reaches) = Default::default();
        let none =
            Multipoles { tree, sets, series, isa, remote, directions, width, first, rows, reaches };
        self.rows.reuse(team, len * width)?;
        let edges =
            Vec::from_iter((0..=threads).map(|thread| share(len, threads, thread).start * width));
        let waiting =
            team.region_with(split_at_edges(&mut self.rows, &edges), |worker, rows| {
                let (mine, mut waiting) = (worker.share(len), Vec::new());
                let workspace = &mut Workspace::default();
                for set in mine.clone().rev() {
                    let Some(parent) = sets.parent(set) else { continue };
                    let (row, rows) = rows[(set - mine.start) * width..].split_at_mut(width);
                    let later = Multipoles { first: set + 1, rows, ..none };
                    let is_known = |(child, node): (usize, &Node)| {
                        node.is_leaf(child) || later.finished(child).is_some()
                    };
                    if tree.children(parent).all(is_known) {
                        later.sum_children(parent, row, workspace);
                    } else {
                        row[0] = UNFINISHED;
                        let bodies = tree.nodes[parent].count as usize;
                        waiting.push(Waiting { start: set * width, bodies, items: row.to_vec() });
                    }
                }
                waiting
            })?;
        finish_top(
            team,
            (&mut self.rows, &edges),
            waiting,
            tree.points.len(),
            |rows, start, row, _| {
                let parent = sets.parent(start / width).expect("the roots do not wait");
                Multipoles { rows, ..none }.sum_children(parent, row, &mut Workspace::default());
            },
        )?;
        let table = Multipoles { rows: &self.rows, ..none };
        self.reaches.reuse(team, len)?;
        team.region_with(split_mut(&mut self.reaches, threads, 1), |worker, reaches| {
            for (set, reaches) in worker.share(len).zip(reaches) {
                let siblings = sets.numbered(set);
                let present = (siblings.leaves | siblings.parents).count_ones() as usize;
                for (lane, &index) in siblings.nodes[..present].iter().enumerate() {
                    let (index, cell) = (index as usize, &tree.nodes[index as usize]);
                    let moments = match cell.is_leaf(index) {
                        true => {
                            (index >= remote.first_node).then(|| remote.at(cell.first as usize).1)
                        }
                        false => Some(table.of(index)),
                    };
                    reaches.set(lane, cell, moments, series);
                }
            }
        })?;
        Ok(Multipoles { reaches: &self.reaches, ..table })
    }
}

impl<'a> Multipoles<'a> {
    /// Those of the set whose first node is `first_sibling`.
    #[inline(always)]
    pub fn reaches(&self, first_sibling: u32) -> &'a Reaches {
        &self.reaches[self.sets.number(first_sibling)]
    }

    /// Those of the body at `place`, for each potential.
    #[inline(always)]
    pub fn of_body(&self, place: usize) -> &'a [f64] {
        self.directions.get(place).map_or(&[1.0], |direction| direction)
    }

    /// The row of a node with children.
    #[inline(always)]
    pub fn of(&self, node: usize) -> &'a [f64] {
        self.finished(node).expect("the table is built")
    }

    #[inline(always)]
    fn finished(&self, node: usize) -> Option<&'a [f64]> {
        let (row, width) = (self.sets.number(node as u32 + 1) - self.first, self.width);
        self.rows.get(row * width..(row + 1) * width).filter(|row| row[0] != UNFINISHED)
    }

    /// Children that still lack their rows get them on the way.
    fn sum_children(&self, parent: usize, row: &mut [f64], workspace: &mut Workspace) {
        let Node { monopole: whole, radius, .. } = self.tree.nodes[parent];
        let scale = if radius > 0.0 { 1.0 / radius } else { 0.0 };
        let share = 1.0 / whole.mass.max(f64::MIN_POSITIVE);
        let within = |part: &Point| Point {
            position: [0, 1, 2].map(|axis| (part.position[axis] - whole.position[axis]) * scale),
            mass: part.mass * share,
        };
        let children = self.tree.children(parent).filter(|child| child.1.monopole.mass > 0.0);
        let (leaves, cells): (ArrayVec<_, 8>, ArrayVec<_, 8>) =
            children.partition(|&(index, child)| child.is_leaf(index));
        let rows = cells.iter().map(|&(index, _)| {
            self.finished(index).map_or_else(
                || {
                    let mut own = vec![0.0; row.len()];
                    self.sum_children(index, &mut own, workspace);
                    Cow::Owned(own)
                },
                Cow::Borrowed,
            )
        });
        let rows = ArrayVec::<_, 8>::from_iter(rows);
        let mut children = Vec::from_iter(cells.iter().zip(&rows).map(|((_, child), moments)| {
            Child { monopole: within(&child.monopole), radius: child.radius * scale, moments }
        }));
        let (places, points) = (leaves.iter().flat_map(|leaf| leaf.1.bodies()), self.tree.points);
        let (bodies, others) = (|&place: &usize| place < self.remote.first_place, places.clone());
        for place in others.filter(|place| !bodies(place)) {
            let (cell, moments) = self.remote.at(place);
            let (monopole, radius) = (within(&points[place]), cell.radius * scale);
            children.push(Child { monopole, radius, moments });
        }
        let width = row.len() / self.series.potentials();
        for (potential, row) in row.chunks_mut(width).enumerate() {
            workspace.bodies.clear();
            workspace.bodies.extend(places.clone().filter(bodies).map(|place| {
                let Point { position, mass } = within(&points[place]);
                Point { position, mass: mass * self.of_body(place)[potential] }
            }));
            let (series, children, first) = (self.series, &children, potential * width);
            self.isa.run(Upward { series, children, first, workspace, row });
        }
    }
}
