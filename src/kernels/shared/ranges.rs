//! Cutting a range into pieces, and joining them.

use std::ops::Range;

/// `range` in pieces of `step`, the last of which may be shorter.
#[inline(always)]
pub fn steps(range: Range<usize>, step: usize) -> impl Iterator<Item = Range<usize>> + Clone {
    range.clone().step_by(step).map(move |start| start..range.end.min(start + step))
}

/// Merges two adjacent ranges, for `Itertools::coalesce`.
pub fn join(
    a: Range<usize>,
    b: Range<usize>,
) -> Result<Range<usize>, (Range<usize>, Range<usize>)> {
    if a.end == b.start { Ok(a.start..b.end) } else { Err((a, b)) }
}
