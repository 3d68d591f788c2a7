//! The higher moments of each cell that has children.
//!
//! A cell's row holds Σ m·xⁱyʲzᵏ/(i!·j!·k!) about its centre of mass, in units of its own mass and
//! radius. Rows are numbered as the sets of children are.

use super::terms::{MOST_ORDER, TERMS, count, of_degree};
use crate::Result;
use crate::affinity::{Team, share};
use crate::data::memory::Census;
use crate::data::{Buffer, split_at_edges};
use crate::kernels::nbody::build::node::Node;
use crate::kernels::nbody::build::siblings::SiblingSets;
use crate::kernels::nbody::build::top::{Waiting, finish_top};
use crate::kernels::nbody::build::tree::{LEAF_BODIES, Tree};
use crate::kernels::nbody::state::Point;

/// The first entry of a row that waits for other threads.
const UNFINISHED: f64 = -1.0;

/// Cells with children have more bodies than a leaf, and few trees have as many of them as this allows.
pub fn bytes_per_body(order: usize) -> usize {
    count(order) * size_of::<f64>() / LEAF_BODIES
}

pub struct MultipoleTable(Buffer<f64>);

/// The rows of a [`MultipoleTable`], from number `first`.
#[derive(Clone, Copy)]
pub struct Multipoles<'a> {
    tree: Tree<'a>,
    sets: SiblingSets<'a>,
    order: usize,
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

    /// The moments up to `order`. Each is summed in the same order on any team.
    pub fn build<'a>(
        &'a mut self,
        team: &Team,
        (tree, sets): (Tree<'a>, SiblingSets<'a>),
        order: usize,
    ) -> Result<Multipoles<'a>> {
        let (len, width, threads) = (sets.len(), count(order), team.threads());
        let none = Multipoles { tree, sets, order, first: 0, rows: &[] };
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
        finish_top(team, (&mut self.0, &edges), waiting, tree.points.len(), |rows, start, row| {
            let parent = sets.parent(start / width).expect("the roots do not wait");
            Multipoles { rows, ..none }.sum_children(parent, row);
        })?;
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
        let (row, width) = (self.sets.number(node as u32 + 1) - self.first, count(self.order));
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
        let part = &mut vec![0.0; row.len()][..];
        row.fill(0.0);
        for (index, child) in self.tree.children(parent).filter(|child| child.1.monopole.mass > 0.0)
        {
            if child.is_leaf(index) {
                for body in &self.tree.points[child.bodies()] {
                    moments_of_point(within(body), part);
                    add(part, row);
                }
                continue;
            }
            match self.finished(index) {
                Some(own) => part.copy_from_slice(own),
                None => self.sum_children(index, part),
            }
            shift(within(&child.monopole), child.radius * scale, self.order, part);
            add(part, row);
        }
    }
}

fn add(part: &[f64], row: &mut [f64]) {
    row.iter_mut().zip(part).for_each(|(sum, part)| *sum += part);
}

fn moments_of_point(point: Point, row: &mut [f64]) {
    let (terms, steps) = (&TERMS[..row.len()], point.position.map(over_each_power));
    row[0] = point.mass;
    for (index, term) in terms.iter().enumerate().skip(1) {
        let axis = usize::from(term.axis);
        row[index] = row[term.parent()] * steps[axis][usize::from(term.powers[axis])];
    }
}

/// Takes a child's row into the units of its parent, in which it has this `radius` and lies at `child`.
fn shift(child: Point, radius: f64, order: usize, row: &mut [f64]) {
    let (terms, mut scale) = (&TERMS[..row.len()], child.mass);
    for degree in 0..=order {
        row[of_degree(degree)].iter_mut().for_each(|moment| *moment *= scale);
        scale *= radius;
    }
    for (axis, steps) in child.position.map(over_each_power).iter().enumerate() {
        // From the top down, so that each moment reads the lower ones before they move.
        for (index, term) in terms.iter().enumerate().rev() {
            let (mut lower, mut factor) = (index, 1.0);
            for step in &steps[1..=usize::from(term.powers[axis])] {
                (lower, factor) = (usize::from(terms[lower].below[axis]), factor * step);
                row[index] += factor * row[lower];
            }
        }
    }
}

/// x/n for each n: the step from xⁿ⁻¹/(n − 1)! to xⁿ/n!.
fn over_each_power(x: f64) -> [f64; MOST_ORDER] {
    std::array::from_fn(|power| x * (1.0 / power.max(1) as f64))
}
