//! Fresh pages, huge wherever that cannot put them on the wrong NUMA node.

use std::ops::Range;
use std::path::Path;
use std::sync::LazyLock;

use itertools::Itertools;
use memmap2::MmapMut;

use super::MemoryPolicy;
use crate::{Error, Result};

/// 2 MiB where pages have 4 kB, but 512 MiB on Arm where they have 64 kB.
static HUGE_PAGE: LazyLock<usize> = LazyLock::new(|| huge_page(Path::new("/")));
/// Huge pages interleave evenly only if each node gets several.
const INTERLEAVED_ROUNDS: usize = 4;

/// A new mapping, and the `size` bytes of it to use. A huge page lies on one node, so those that
/// hold one of the ascending `borders` between nodes are left small.
pub fn map_pages(
    size: usize,
    borders: impl Iterator<Item = usize>,
) -> Result<(MmapMut, Range<usize>)> {
    let huge = *HUGE_PAGE;
    let is_large = repays_huge_pages(size, huge, MemoryPolicy::interleaving);
    let alignment = if is_large { huge } else { 1 };
    let pages =
        MmapMut::map_anon(size.saturating_add(2 * (alignment - 1)).max(1)).map_err(|error| {
            Error::Memory(format!("cannot allocate {}: {error}", super::display(size as u64)))
        })?;
    let start = pages.as_ptr().align_offset(alignment);
    // The kernel may otherwise join small mappings of several threads in one huge page.
    advise(&pages, 0..pages.len(), is_large);
    for mixed in mixed_huge_pages(borders.take_while(|_| is_large), huge) {
        advise(&pages, start + mixed.start..start + mixed.end, false);
    }
    Ok((pages, start..start + size))
}

/// The most that aligning to huge pages adds to a buffer of so many `bytes`.
pub fn padding(bytes: u64) -> u64 {
    bytes.saturating_mul(4).min(2 * *HUGE_PAGE as u64)
}

/// A system that does not tell has no transparent huge pages, and any size will do.
fn huge_page(root: &Path) -> usize {
    let text =
        std::fs::read_to_string(root.join("sys/kernel/mm/transparent_hugepage/hpage_pmd_size"));
    let size = text.ok().and_then(|text| text.trim().parse::<usize>().ok());
    size.filter(|size| size.is_power_of_two()).unwrap_or(2 << 20)
}

fn repays_huge_pages(size: usize, huge: usize, interleaving: impl Fn() -> usize) -> bool {
    size >= huge / 2
        && match interleaving() {
            1 => true,
            nodes => size >= nodes * INTERLEAVED_ROUNDS * huge,
        }
}

/// The bytes of the `huge` pages that have a border inside them.
fn mixed_huge_pages(
    borders: impl Iterator<Item = usize>,
    huge: usize,
) -> impl Iterator<Item = Range<usize>> {
    let inner = borders.filter(move |border| !border.is_multiple_of(huge));
    let pages = inner.map(move |at| at - at % huge..at.next_multiple_of(huge));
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
        for huge in [2 << 20, 512 << 20] {
            let borders = [1, 2, huge + 1, 3 * huge, 5 * huge - 1];
            let mixed = mixed_huge_pages(borders.into_iter(), huge).collect_vec();
            assert_eq!(mixed, [0..2 * huge, 4 * huge..5 * huge]);
        }
    }

    #[test]
    fn the_size_of_a_huge_page_is_the_systems() {
        let root = tempfile::tempdir().unwrap();
        assert_eq!(huge_page(root.path()), 2 << 20);
        let folder = root.path().join("sys/kernel/mm/transparent_hugepage");
        std::fs::create_dir_all(&folder).unwrap();
        std::fs::write(folder.join("hpage_pmd_size"), "536870912\n").unwrap();
        let repays = |(mib, nodes): (usize, _)| {
            repays_huge_pages(mib << 20, huge_page(root.path()), || nodes)
        };
        assert_eq!([(8, 1), (256, 1), (256, 2), (4096, 2)].map(repays), [false, true, false, true]);
    }
}
