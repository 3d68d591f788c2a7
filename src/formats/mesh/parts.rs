//! A mesh put together from tagged nodes and the elements that join them.

use std::collections::HashMap;

use anyhow::{Context, Result, ensure};

use super::edges::{Edges, require_larger_table};
use super::elements::ElementType;
use crate::data::Mesh;
use crate::formats::file::{Notes, push};

#[derive(Default)]
pub struct Parts {
    pub positions: Vec<[f64; 3]>,
    high_order: bool,
    /// The first nodes usually have the tags 1, 2, 3 and so on, and need no table.
    in_sequence: u32,
    other_tags: HashMap<u64, u32>,
    edges: Edges,
    triangles: Vec<[u32; 3]>,
    quadrangles: Vec<[u32; 4]>,
    solids: usize,
    element: Vec<u32>,
}

impl Parts {
    /// Gives the next node its tag.
    pub fn add_tag(&mut self, tag: u64) -> Result<()> {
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
    pub fn add_element(
        &mut self,
        kind: ElementType,
        tags: impl Iterator<Item = Result<u64>>,
    ) -> Result<()> {
        self.element.clear();
        for tag in tags {
            let tag = tag?;
            let node = self.node(tag).with_context(|| format!("there is no node {tag}"))?;
            self.element.push(node);
        }
        let (number, nodes, found) = (kind.number, kind.nodes, self.element.len());
        ensure!(found == nodes, "an element of type {number} has {nodes} nodes, not {found}");
        self.high_order |= kind.high_order;
        match kind.sides.len() {
            0 | 1 => {}
            3 => push(&mut self.triangles, [0, 1, 2].map(|corner| self.element[corner]))?,
            4 => push(&mut self.quadrangles, [0, 1, 2, 3].map(|corner| self.element[corner]))?,
            _ => self.solids += 1,
        }
        kind.sides.iter().try_for_each(|side| {
            let [a, b] = side.map(|corner| self.element[usize::from(corner)]);
            self.edges.join(a, b)
        })
    }

    pub fn into_mesh(self, notes: &mut Notes) -> Mesh {
        if self.high_order {
            notes.push(
                "edges join the corners of high-order elements, not their other nodes".into(),
            );
        }
        Mesh {
            nodes: self.positions.len(),
            edges: self.edges.list,
            positions: Some(self.positions),
            triangles: self.triangles,
            quadrangles: self.quadrangles,
            solids: self.solids,
        }
    }
}
