//! Vectors that grow with what a file holds, never with what it claims, and only while memory lasts.

use anyhow::{Context, Result};

use crate::data::memory;

/// Appends `item`, or explains that memory has run out.
#[inline]
pub fn push<T>(items: &mut Vec<T>, item: T) -> Result<()> {
    if items.len() == items.capacity() {
        reserve(items, items.len() / 4 + 1024)?;
    }
    items.push(item);
    Ok(())
}

/// The same for several.
pub fn extend<T: Copy>(items: &mut Vec<T>, more: &[T]) -> Result<()> {
    if items.capacity() - items.len() < more.len() {
        reserve(items, items.len() / 4 + 1024 + more.len())?;
    }
    items.extend_from_slice(more);
    Ok(())
}

#[cold]
pub fn reserve<T>(items: &mut Vec<T>, more: usize) -> Result<()> {
    let held = memory::display(size_of_val(&items[..]) as u64);
    let bytes = (more as u64).saturating_mul(size_of::<T>() as u64);
    memory::require(bytes, &format!("reading on from {held} of numbers"))?;
    items
        .try_reserve_exact(more)
        .with_context(|| format!("out of memory after {held} of numbers"))?;
    memory::prefer_huge_pages(items);
    Ok(())
}

/// Refuses a file that announces more bodies than memory holds.
pub fn require_bodies(count: u64, bytes_per_body: usize) -> Result<()> {
    let bytes = count.saturating_mul(bytes_per_body as u64);
    Ok(memory::require(bytes, &format!("a file of {count} bodies"))?)
}
