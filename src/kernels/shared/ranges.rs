//! Cutting a range into pieces.

use std::ops::Range;

/// `range` in pieces of `step`, the last of which may be shorter.
#[inline(always)]
pub fn steps(range: Range<usize>, step: usize) -> impl Iterator<Item = Range<usize>> + Clone {
    range.clone().step_by(step).map(move |start| start..range.end.min(start + step))
}
