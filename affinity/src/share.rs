//! OpenMP's static schedule.

use std::ops::Range;

/// Part `part` of `0..len`, cut into `parts` contiguous ranges whose lengths differ by one at most.
#[inline]
pub fn share(len: usize, parts: usize, part: usize) -> Range<usize> {
    let start = |part: usize| part * (len / parts) + part.min(len % parts);
    start(part)..start(part + 1)
}
