//! The group walk's traversal of the tree: breadth first, a set of siblings at a time.
//!
//! Whether a node opens is close to a coin toss, so a branch on it is often mispredicted. Here each
//! outcome is a bit of a mask, which sends the node to one list or another without a branch.

use crate::affinity::touches;
use crate::data::MemoryTracer;
use crate::kernels::tree::build::block::BLOCK;
use crate::kernels::tree::build::siblings::{SiblingSets, Siblings};
use crate::simd::Cpu;

/// How many places ahead in the queue a set is prefetched.
const AHEAD: usize = 4;

/// A list of node indices. An append stores a whole vector past the end, and keeps only the chosen
/// lanes.
#[derive(Default)]
pub struct List {
    buffer: Vec<u32>,
    len: usize,
}

impl List {
    #[inline(always)]
    pub fn items(&self) -> &[u32] {
        &self.buffer[..self.len]
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        self.len = 0;
    }

    /// Appends the `values` whose bits are set in `chosen`.
    #[inline(always)]
    pub fn push_chosen(&mut self, cpu: impl Cpu, values: [u32; BLOCK], chosen: u8) {
        let len = self.len;
        if self.buffer.len() < len + BLOCK {
            self.grow();
        }
        self.buffer[len..len + BLOCK].copy_from_slice(&cpu.compress_eight(chosen, values));
        self.len = len + chosen.count_ones() as usize;
    }

    #[cold]
    fn grow(&mut self) {
        self.buffer.resize(2 * self.buffer.len().max(1024), 0);
    }
}

/// A group's opening rule, and what it does with the cells that the rule accepts.
pub trait Visitor {
    fn tracer(&mut self) -> &mut impl MemoryTracer;

    /// Applies the siblings that the opening rule accepts, and returns their mask.
    fn accept(&mut self, siblings: &Siblings) -> u8;
}

/// The sets that a walk has still to visit.
pub struct Descent<'a, C> {
    cpu: C,
    sets: SiblingSets<'a>,
    queue: &'a mut List,
    visited: usize,
}

impl<'a, C: Cpu> Descent<'a, C> {
    #[inline(always)]
    pub fn from_roots(cpu: C, sets: SiblingSets<'a>, queue: &'a mut List) -> Self {
        queue.clear();
        queue.push_chosen(cpu, [0; BLOCK], 1);
        Self { cpu, sets, queue, visited: 0 }
    }

    #[inline(always)]
    pub fn visit(&mut self, tracer: &mut impl MemoryTracer) -> Option<&'a Siblings> {
        let waiting = &self.queue.items()[self.visited..];
        if let Some(&later) = waiting.get(AHEAD) {
            self.cpu.prefetch_run(self.sets.starting_at(later), 1);
        }
        let siblings = self.sets.starting_at(*waiting.first()?);
        tracer.touch(siblings);
        self.visited += 1;
        Some(siblings)
    }

    /// Opens each cell that the `visitor` does not accept, and lists the `leaves` so opened.
    #[inline(always)]
    pub fn walk(mut self, leaves: &mut List, visitor: &mut impl Visitor) {
        leaves.clear();
        while let Some(siblings) = self.visit(visitor.tracer()) {
            let accepted = visitor.accept(siblings);
            leaves.push_chosen(self.cpu, siblings.nodes, !accepted & siblings.leaves);
            self.open(siblings, !accepted);
        }
        let (sets, visited) = (self.sets, self.queue.items());
        touches(move |log| {
            visited
                .iter()
                .for_each(|&first| log.read_once(std::slice::from_ref(sets.starting_at(first))));
        });
    }

    /// Queues the children of the `chosen` siblings.
    #[inline(always)]
    pub fn open(&mut self, siblings: &Siblings, chosen: u8) {
        let first_sibling = siblings.nodes.map(|parent| parent + 1);
        self.queue.push_chosen(self.cpu, first_sibling, chosen & siblings.parents);
    }
}
