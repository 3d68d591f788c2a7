//! A pointer chase: dependent loads, in an order that no prefetcher can follow.

use super::stream::LINE;

/// The line after `line`, among a power of two of them. The generator has a full period, so one
/// cycle covers all lines.
pub fn successor(line: usize, lines: usize) -> usize {
    line.wrapping_mul(1_664_525).wrapping_add(1_013_904_223) & (lines - 1)
}

/// Makes the first word of each cache line name the line after it.
pub fn link(lines: &mut [[u64; LINE]]) {
    let count = lines.len();
    (0..).zip(lines).for_each(|(index, line)| line[0] = successor(index, count) as u64);
}

/// The line that is reached in `steps` from `start`.
pub fn follow(lines: &[[u64; LINE]], start: usize, steps: usize) -> usize {
    (0..steps).fold(start, |line, _| lines[line][0] as usize)
}
