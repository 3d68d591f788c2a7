//! Fresh pages, huge wherever that cannot put them on the wrong NUMA node.

use std::ops::Range;

use itertools::Itertools;
use memmap2::MmapMut;

use super::MemoryPolicy;
use crate::{Error, Result};

const HUGE_PAGE: usize = 2 << 20;
/// Huge pages interleave evenly only if each node gets several.
const INTERLEAVED_ROUNDS: usize = 4;

/// A new mapping, and the `size` bytes of it to use. A huge page lies on one node, so those that
/// hold one of the ascending `borders` between nodes are left small.
pub fn map_pages(
    size: usize,
    borders: impl Iterator<Item = usize>,
) -> Result<(MmapMut, Range<usize>)> {
    let is_large = size >= HUGE_PAGE / 2
        && match MemoryPolicy::interleaving() {
            1 => true,
            nodes => size >= nodes * INTERLEAVED_ROUNDS * HUGE_PAGE,
        };
    let alignment = if is_large { HUGE_PAGE } else { 1 };
    let pages =
        MmapMut::map_anon(size.saturating_add(2 * (alignment - 1)).max(1)).map_err(|error| {
            Error::Memory(format!("cannot allocate {}: {error}", super::display(size as u64)))
        })?;
    let start = pages.as_ptr().align_offset(alignment);
    // The kernel may otherwise join small mappings of several threads in one huge page.
    advise(&pages, 0..pages.len(), is_large);
    for mixed in mixed_huge_pages(borders.take_while(|_| is_large)) {
        advise(&pages, start + mixed.start..start + mixed.end, false);
    }
    Ok((pages, start..start + size))
}

/// The bytes of the huge pages that have a border inside them.
fn mixed_huge_pages(borders: impl Iterator<Item = usize>) -> impl Iterator<Item = Range<usize>> {
    let inner = borders.filter(|border| !border.is_multiple_of(HUGE_PAGE));
    let pages = inner.map(|at| at - at % HUGE_PAGE..at.next_multiple_of(HUGE_PAGE));
    pages.coalesce(|a, b| if b.start <= a.end { Ok(a.start..b.end) } else { Err((a, b)) })
}

#[cfg(target_os = "linux")]
fn advise(pages: &MmapMut, bytes: Range<usize>, huge: bool) {
    let advice = if huge { memmap2::Advice::HugePage } else { memmap2::Advice::NoHugePage };
    // Only a hint: a kernel without transparent huge pages refuses it.
    let _ = pages.advise_range(advice, bytes.start, bytes.len());
}

#[cfg(not(target_os = "linux"))]
fn advise(_pages: &MmapMut, _bytes: Range<usize>, _huge: bool) {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_pages_with_a_border_inside_are_left_small() {
        let borders = [1, 2, HUGE_PAGE + 1, 3 * HUGE_PAGE, 5 * HUGE_PAGE - 1];
        let mixed = mixed_huge_pages(borders.into_iter()).collect_vec();
        assert_eq!(mixed, [0..2 * HUGE_PAGE, 4 * HUGE_PAGE..5 * HUGE_PAGE]);
    }
}
