//! The higher moments of each cell that has children.
//!
//! A cell's row holds Σ m·xⁱyʲzᵏ/(i!·j!·k!) about its centre of mass, in units of its own mass and
//! radius. It has the terms of the series' basis. Rows are numbered as the sets of children are.

use super::accuracy::Series;
use super::terms::{ALL, MOST_ORDER};
use crate::Result;
use crate::affinity::{Team, share};
use crate::data::memory::Census;
use crate::data::{Buffer, split_at_edges};
use crate::kernels::tree::Point;
use crate::kernels::tree::build::node::Node;
use crate::kernels::tree::build::octree::{LEAF_BODIES, Tree};
use crate::kernels::tree::build::siblings::SiblingSets;
use crate::kernels::tree::build::top::{Waiting, finish_top};

/// The first entry of a row that waits for other threads.
const UNFINISHED: f64 = -1.0;

/// Cells with children have more bodies than a leaf, and few trees have as many of them as this allows.
pub fn bytes_per_body(series: Series) -> usize {
    series.moments() * size_of::<f64>() / LEAF_BODIES
}

pub struct MultipoleTable(Buffer<f64>);

/// The rows of a [`MultipoleTable`], from number `first`.
#[derive(Clone, Copy)]
pub struct Multipoles<'a> {
    tree: Tree<'a>,
    sets: SiblingSets<'a>,
    series: Series,
    width: usize,
    first: usize,
    rows: &'a [f64],
}

impl MultipoleTable {
    pub fn new() -> Result<Self> {
        Buffer::zeroed(0).map(Self)
    }

    pub fn list_pages(&self, census: &mut Census) {
        census.common(&self.0);
    }

    /// Each moment is summed in the same order on any team.
    pub fn build<'a>(
        &'a mut self,
        team: &Team,
        (tree, sets): (Tree<'a>, SiblingSets<'a>),
        series: Series,
    ) -> Result<Multipoles<'a>> {
        let (len, width, threads) = (sets.len(), series.moments(), team.threads());
        let none = Multipoles { tree, sets, series, width, first: 0, rows: &[] };
        self.0.reuse(team, len * width)?;
        let edges =
            Vec::from_iter((0..=threads).map(|thread| share(len, threads, thread).start * width));
        let waiting = team.region_with(split_at_edges(&mut self.0, &edges), |worker, rows| {
            let (mine, mut waiting) = (worker.share(len), Vec::new());
            for set in mine.clone().rev() {
                let Some(parent) = sets.parent(set) else { continue };
                let (row, rows) = rows[(set - mine.start) * width..].split_at_mut(width);
                let later = Multipoles { first: set + 1, rows, ..none };
                let is_known = |(child, node): (usize, &Node)| {
                    node.is_leaf(child) || later.finished(child).is_some()
                };
                if tree.children(parent).all(is_known) {
                    later.sum_children(parent, row);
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
            (&mut self.0, &edges),
            waiting,
            tree.points.len(),
            |rows, start, row, _| {
                let parent = sets.parent(start / width).expect("the roots do not wait");
                Multipoles { rows, ..none }.sum_children(parent, row);
            },
        )?;
        Ok(Multipoles { rows: &self.0, ..none })
    }
}

impl<'a> Multipoles<'a> {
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
    fn sum_children(&self, parent: usize, row: &mut [f64]) {
        let Node { monopole: whole, radius, .. } = self.tree.nodes[parent];
        let scale = if radius > 0.0 { 1.0 / radius } else { 0.0 };
        let within = |part: &Point| Point {
            position: [0, 1, 2].map(|axis| (part.position[axis] - whole.position[axis]) * scale),
            mass: part.mass / whole.mass,
        };
        let order = self.series.moment_order();
        let (kept, all) = (self.series.bases()[0].up_to(order), ALL.up_to(order));
        let mut room = vec![0.0; 2 * all.len()];
        let (sums, part) = room.split_at_mut(all.len());
        for (index, child) in self.tree.children(parent).filter(|child| child.1.monopole.mass > 0.0)
        {
            if child.is_leaf(index) {
                for body in &self.tree.points[child.bodies()] {
                    add_point(within(body), order, sums);
                }
                continue;
            }
            match self.finished(index) {
                Some(own) => row.copy_from_slice(own),
                None => self.sum_children(index, row),
            }
            part.fill(0.0);
            kept.iter().zip(&*row).for_each(|(term, &own)| part[usize::from(term.index)] = own);
            shift(within(&child.monopole), child.radius * scale, order, part);
            sums.iter_mut().zip(&*part).for_each(|(sum, part)| *sum += part);
        }
        for term in all.iter().rev().filter(|_| self.series.is_harmonic) {
            for other in term.substitutes().into_iter().flatten() {
                sums[other] -= sums[usize::from(term.index)];
            }
        }
        kept.iter().zip(row).for_each(|(term, own)| *own = sums[usize::from(term.index)]);
    }
}

/// Adds a point's moments to a row of [`ALL`] terms. Each degree repeats the same runs of yʲzᵏ.
fn add_point(point: Point, order: usize, row: &mut [f64]) {
    let [x, y, z] = point.position.map(powers_over_factorials);
    let (mut products, mut before) = ([0.0; MOST_ORDER], 0);
    for yz in 0..=order {
        let products = &mut products[..=yz];
        (0..=yz).for_each(|k| products[k] = point.mass * y[yz - k] * z[k]);
        for (degree, x) in (yz..=order).zip(x) {
            let run = &mut row[ALL.of_degree(degree).start + before..];
            run.iter_mut().zip(&*products).for_each(|(sum, product)| *sum += x * product);
        }
        before += yz + 1;
    }
}

/// Takes a child's row into the units of its parent, in which it has this `radius` and lies at `child`.
fn shift(child: Point, radius: f64, order: usize, row: &mut [f64]) {
    let (terms, mut scale) = (&ALL.terms[..row.len()], child.mass);
    for degree in 0..=order {
        row[ALL.of_degree(degree)].iter_mut().for_each(|moment| *moment *= scale);
        scale *= radius;
    }
    for (axis, factors) in child.position.map(powers_over_factorials).iter().enumerate() {
        // From the top down, so that each moment reads the lower ones before they move.
        for (index, term) in terms.iter().enumerate().rev() {
            let mut lower = index;
            for factor in &factors[1..=usize::from(term.powers[axis])] {
                lower = usize::from(terms[lower].below[axis]);
                row[index] += factor * row[lower];
            }
        }
    }
}

fn powers_over_factorials(x: f64) -> [f64; MOST_ORDER] {
    let mut powers = [1.0; MOST_ORDER];
    (1..MOST_ORDER).for_each(|n| powers[n] = powers[n - 1] * (x * (1.0 / n as f64)));
    powers
}
