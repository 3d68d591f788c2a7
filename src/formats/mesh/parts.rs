//! A mesh put together from tagged nodes and the elements that join them.

use std::collections::{HashMap, HashSet};

use anyhow::{Context, Result, ensure};

use super::elements::ElementType;
use crate::data::{Mesh, memory};
use crate::formats::array::push;
use crate::formats::text::whole_number;

#[derive(Default)]
pub struct Parts {
    pub positions: Vec<[f64; 3]>,
    pub high_order: bool,
    /// The first nodes usually have the tags 1, 2, 3 and so on, and need no table.
    in_sequence: u32,
    other_tags: HashMap<u64, u32>,
    edges: Vec<[u32; 2]>,
    known_edges: HashSet<u64>,
    element: Vec<u32>,
}

impl Parts {
    /// Gives the next node its tag.
    pub fn add_tag(&mut self, field: &[u8]) -> Result<()> {
        let tag = whole_number(field)?;
        ensure!(self.node(tag).is_none(), "node {tag} is given twice");
        let others = &mut self.other_tags;
        if others.is_empty() && tag == u64::from(self.in_sequence) + 1 {
            self.in_sequence += 1;
            return Ok(());
        }
        if others.len() == others.capacity() {
            require_larger_table::<(u64, u32)>(others.len(), "node tags")?;
            others.try_reserve(1)?;
        }
        others.insert(tag, self.in_sequence + others.len() as u32);
        Ok(())
    }

    fn node(&self, tag: u64) -> Option<u32> {
        match (1..=self.in_sequence.into()).contains(&tag) {
            true => Some(tag as u32 - 1),
            false => self.other_tags.get(&tag).copied(),
        }
    }

    /// Adds the sides that no earlier element had.
    pub fn add_element<'a>(
        &mut self,
        kind: ElementType,
        tags: impl Iterator<Item = &'a [u8]>,
    ) -> Result<()> {
        self.element.clear();
        for tag in tags {
            let tag = whole_number(tag)?;
            let node = self.node(tag).with_context(|| format!("there is no node {tag}"))?;
            self.element.push(node);
        }
        let (number, nodes, found) = (kind.number, kind.nodes, self.element.len());
        ensure!(found == nodes, "an element of type {number} has {nodes} nodes, not {found}");
        self.high_order |= kind.high_order;
        for side in kind.sides {
            let [a, b] = side.map(|corner| self.element[usize::from(corner)]);
            let known = &mut self.known_edges;
            if known.len() == known.capacity() {
                require_larger_table::<u64>(known.len(), "edges")?;
                known.try_reserve(1)?;
            }
            // A collapsed element names a corner twice.
            if a != b && known.insert(u64::from(a.min(b)) << 32 | u64::from(a.max(b))) {
                push(&mut self.edges, [a, b])?;
            }
        }
        Ok(())
    }

    pub fn into_mesh(self) -> Mesh {
        Mesh { nodes: self.positions.len(), edges: self.edges, positions: Some(self.positions) }
    }
}

/// A full hash table moves to one twice as large, which has a spare place and a byte for each.
fn require_larger_table<T>(entries: usize, what: &str) -> Result<()> {
    let bytes = 2 * (entries + entries / 7) * (size_of::<T>() + 1);
    Ok(memory::require(bytes as u64, &format!("reading on from {entries} {what}"))?)
}
