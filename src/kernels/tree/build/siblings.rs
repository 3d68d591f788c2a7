//! A second layout of the tree, with the children of each node side by side, so that one vector
//! operation tests them all.

use bytemuck::{Pod, Zeroable};
use pulp::Scalar;

use super::block::{BLOCK, PointBlock};
use super::node::Node;
use super::octree::Tree;
use crate::Result;
use crate::affinity::{Team, touches};
use crate::data::memory::Census;
use crate::data::{Buffer, edges_of, split_at_edges, split_mut};
use crate::simd::{Cpu, Lanes};

/// A cell in each lane, with the fields of a [`Node`].
#[derive(Clone, Copy)]
pub struct Cells<C: Cpu> {
    pub position: [C::f64s; 3],
    pub mass: C::f64s,
    pub radius: C::f64s,
    pub spread: C::f64s,
}

impl From<&Node> for Cells<Scalar> {
    #[inline(always)]
    fn from(&Node { monopole, radius, spread, .. }: &Node) -> Self {
        Self { position: monopole.position, mass: monopole.mass, radius, spread }
    }
}

/// The children of one node, or the roots. Massless ones are left out, and spare lanes are zero.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Siblings {
    pub monopoles: PointBlock,
    pub radius: [f64; BLOCK],
    spread: [f64; BLOCK],
    /// Their indices in the depth-first array.
    pub nodes: [u32; BLOCK],
    /// The index of the first sibling, even if it is massless and left out.
    first_sibling: u32,
    /// A bit for each lane that holds a leaf, and for each that holds a node with children.
    pub leaves: u8,
    pub parents: u8,
    to_cache_line: [u8; 26],
}

impl Siblings {
    fn new<'a>(first_sibling: usize, nodes: impl Iterator<Item = (usize, &'a Node)>) -> Self {
        let mut siblings = Self { first_sibling: first_sibling as u32, ..Self::zeroed() };
        for (lane, (index, node)) in nodes.filter(|(_, node)| node.monopole.mass > 0.0).enumerate()
        {
            siblings.monopoles.set(lane, &node.monopole);
            siblings.radius[lane] = node.radius;
            siblings.spread[lane] = node.spread;
            siblings.nodes[lane] = index as u32;
            siblings.leaves |= u8::from(node.is_leaf(index)) << lane;
            siblings.parents |= u8::from(!node.is_leaf(index)) << lane;
        }
        siblings
    }

    /// The vector of cells that starts at `lane`.
    #[inline(always)]
    pub fn cells<C: Cpu>(&self, lane: usize) -> Cells<C> {
        Cells {
            position: self.monopoles.position::<C>(lane),
            mass: self.monopoles.mass::<C>(lane),
            radius: f64::load::<C>(&self.radius[lane..]),
            spread: f64::load::<C>(&self.spread[lane..]),
        }
    }
}

pub struct SiblingTable {
    sets: Buffer<Siblings>,
    /// For each node that is the first root or a first child, the number of its set. Other entries
    /// are unused.
    numbers: Buffer<u32>,
}

/// A finished [`SiblingTable`].
#[derive(Clone, Copy, Default)]
pub struct SiblingSets<'a> {
    sets: &'a [Siblings],
    numbers: &'a [u32],
}

impl<'a> SiblingSets<'a> {
    /// The set whose first node in the depth-first array is `first_sibling`.
    #[inline(always)]
    pub fn starting_at(self, first_sibling: u32) -> &'a Siblings {
        &self.sets[self.number(first_sibling)]
    }

    /// Sets are numbered depth first.
    #[inline(always)]
    pub fn number(self, first_sibling: u32) -> usize {
        self.numbers[first_sibling as usize] as usize
    }

    pub fn numbered(self, number: usize) -> &'a Siblings {
        &self.sets[number]
    }

    pub fn len(self) -> usize {
        self.sets.len()
    }

    /// The node whose children make a set.
    pub fn parent(self, number: usize) -> Option<usize> {
        (self.sets[number].first_sibling as usize).checked_sub(1)
    }
}

impl SiblingTable {
    pub fn new() -> Result<Self> {
        Ok(Self { sets: Buffer::zeroed(0)?, numbers: Buffer::zeroed(0)? })
    }

    pub fn list_pages(&self, census: &mut Census) {
        census.common(&self.sets);
        census.common(&self.numbers);
    }

    /// Each thread makes the sets that start in its share of the nodes.
    pub fn build(&mut self, team: &Team, tree: Tree) -> Result<SiblingSets<'_>> {
        let len = tree.nodes.len();
        let is_first_sibling =
            |&index: &usize| index == 0 || !tree.nodes[index - 1].is_leaf(index - 1);
        let counts = team.region(|worker| worker.share(len).filter(is_first_sibling).count())?;
        let edges = edges_of(counts);
        self.sets.reuse(team, edges[team.threads()])?;
        self.numbers.reuse(team, len)?;

        let parts = split_at_edges(&mut self.sets, &edges).zip(split_mut(
            &mut self.numbers,
            team.threads(),
            1,
        ));
        team.region_with(parts, |worker, (sets, numbers)| {
            let (mine, first) = (worker.share(len), edges[worker.index()]);
            touches(|log| {
                log.read(&tree.nodes[mine.clone()]);
                log.write(sets);
            });
            for (local, first_sibling) in mine.clone().filter(is_first_sibling).enumerate() {
                numbers[first_sibling - mine.start] = (first + local) as u32;
                sets[local] = match first_sibling.checked_sub(1) {
                    Some(parent) => Siblings::new(first_sibling, tree.children(parent)),
                    None => Siblings::new(first_sibling, tree.roots()),
                };
            }
        })?;
        Ok(SiblingSets { sets: &self.sets, numbers: &self.numbers })
    }
}
