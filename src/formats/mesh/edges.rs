//! Edges as a reader meets them, each kept once.

use std::collections::HashSet;

use anyhow::Result;

use crate::data::memory;
use crate::formats::array::push;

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

/// A full hash table moves to one twice as large, which has a spare place and a byte for each.
pub fn require_larger_table<T>(entries: usize, what: &str) -> Result<()> {
    let bytes = 2 * (entries + entries / 7) * (size_of::<T>() + 1);
    Ok(memory::require(bytes as u64, &format!("reading on from {entries} {what}"))?)
}
