//! Edges as a reader meets them, each kept once, and the memory that a mesh needs.

use std::collections::HashSet;

use anyhow::{Result, ensure};

use crate::data::memory;
use crate::formats::file::push;

#[derive(Default)]
pub struct Edges {
    pub list: Vec<[u32; 2]>,
    /// What was dropped.
    pub loops: u64,
    pub repeats: u64,
    known: HashSet<u64>,
}

impl Edges {
    #[inline]
    pub fn join(&mut self, a: u32, b: u32) -> Result<()> {
        if self.known.len() == self.known.capacity() {
            require_larger_table::<u64>(self.known.len(), "edges")?;
            self.known.try_reserve(1)?;
        }
        if a == b {
            self.loops += 1;
        } else if self.known.insert(u64::from(a.min(b)) << 32 | u64::from(a.max(b))) {
            push(&mut self.list, [a, b])?;
        } else {
            self.repeats += 1;
        }
        Ok(())
    }
}

/// Requires the memory for a full hash table to double. An eighth of its slots stay free, and each
/// has a control byte.
pub fn require_larger_table<T>(entries: usize, what: &str) -> Result<()> {
    let bytes = 2 * (entries + entries / 7) * (size_of::<T>() + 1);
    Ok(memory::require(bytes as u64, &format!("reading on from {entries} {what}"))?)
}

/// Refuses declared counts that cannot fit. Memory is taken only as nodes and edges arrive.
pub fn check_size(nodes: u64, count: u64, things: &str) -> Result<()> {
    /// About the least that a node, an edge or an element takes while it loads.
    const BYTES: u64 = 16;
    ensure!(nodes <= u32::MAX.into(), "{nodes} nodes exceed the limit of {}", u32::MAX);
    let more = if count > 0 { format!(" and {count} {things}") } else { String::new() };
    let bytes = BYTES.saturating_mul(nodes.saturating_add(count));
    Ok(memory::require(bytes, &format!("a mesh of {nodes} nodes{more}"))?)
}
