//! What a loop over a mesh reads, for virtual time. Its body is opaque, so it is taken to read the
//! values that were viewed since the loop before.

use std::cell::RefCell;
use std::ops::Range;

use itertools::Itertools;

use crate::affinity::Touches;
use crate::affinity::hidden::is_any_simulated;
use crate::kernels::shared::ranges::join;

/// Nodes count as read in blocks of so many.
const BLOCK: usize = 64;

thread_local! {
    static VIEWED: RefCell<Vec<Array>> = const { RefCell::new(Vec::new()) };
}

#[derive(Clone, Copy, PartialEq)]
struct Array {
    address: usize,
    len: usize,
    item_bytes: usize,
}

/// The values that a loop reads.
pub struct Viewed(Vec<Array>);

#[inline]
pub fn note_view<T>(items: &[T]) {
    if is_any_simulated() {
        let array =
            Array { address: items.as_ptr().addr(), len: items.len(), item_bytes: size_of::<T>() };
        VIEWED.with_borrow_mut(|viewed| {
            viewed.extend(Some(array).filter(|_| !viewed.contains(&array)))
        });
    }
}

/// The runs of nodes that some edges end on.
pub fn reach(ends: &[[u32; 2]], nodes: usize) -> Vec<Range<usize>> {
    let blocks = ends
        .as_flattened()
        .iter()
        .map(|&node| node as usize / BLOCK)
        .dedup()
        .sorted_unstable()
        .dedup();
    blocks.map(|block| block * BLOCK..nodes.min((block + 1) * BLOCK)).coalesce(join).collect()
}

impl Viewed {
    pub fn take() -> Self {
        Self(if is_any_simulated() { VIEWED.take() } else { Vec::new() })
    }

    /// Logs these `runs` of each array that has `len` items.
    pub fn log(&self, log: &mut Touches, len: usize, runs: &[Range<usize>]) {
        for (array, run) in self.0.iter().filter(|array| array.len == len).cartesian_product(runs) {
            let start =
                std::ptr::without_provenance::<u8>(array.address + run.start * array.item_bytes);
            log.rows(start, [1, run.len() * array.item_bytes, 0], false);
        }
    }
}
