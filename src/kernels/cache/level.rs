//! One set-associative cache that evicts the least recently used line.

use std::ops::Range;

/// The shape of a cache. A TLB is a cache whose lines are pages.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
pub struct Geometry {
    pub bytes: usize,
    pub ways: usize,
    /// A power of two.
    pub line_bytes: usize,
}

pub struct Level {
    /// The lines in each set, the most recently used first.
    lines: Vec<usize>,
    ways: usize,
    sets: usize,
    line_bits: u32,
    pub misses: u64,
}

impl Level {
    pub fn new(Geometry { bytes, ways, line_bytes }: Geometry) -> Self {
        let sets = (bytes / (ways * line_bytes)).max(1);
        let lines = vec![usize::MAX; sets * ways];
        Self { lines, ways, sets, line_bits: line_bytes.ilog2(), misses: 0 }
    }

    /// Accesses each line that `addresses` overlap, and calls `missed` with the addresses of each
    /// miss.
    #[inline]
    pub fn access(&mut self, addresses: Range<usize>, mut missed: impl FnMut(Range<usize>)) {
        for line in addresses.start >> self.line_bits..((addresses.end - 1) >> self.line_bits) + 1 {
            if !self.promote(line) {
                self.misses += 1;
                missed(line << self.line_bits..(line + 1) << self.line_bits);
            }
        }
    }

    /// Accesses the line of one address, and says whether it hit. The miss counter is not changed.
    #[inline(always)]
    pub fn hits(&mut self, address: usize) -> bool {
        self.promote(address >> self.line_bits)
    }

    /// Moves `line` to the front of its set, and returns whether it was there.
    #[inline(always)]
    fn promote(&mut self, line: usize) -> bool {
        let set =
            if self.sets.is_power_of_two() { line & (self.sets - 1) } else { line % self.sets };
        let mut displaced = line;
        self.lines[set * self.ways..][..self.ways].iter_mut().any(|slot| {
            std::mem::swap(slot, &mut displaced);
            displaced == line
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn misses(bytes: usize, ways: usize, lines: &[usize]) -> u64 {
        let mut level = Level::new(Geometry { bytes, ways, line_bytes: 32 });
        lines.iter().for_each(|line| level.access(32 * line..32 * line + 8, |_| ()));
        level.misses
    }

    #[test]
    fn the_least_recently_used_line_goes_first() {
        // First-in first-out would evict 0 for 2, and miss four times.
        assert_eq!(misses(64, 2, &[0, 1, 0, 2, 0]), 3);
        assert_eq!(misses(64, 2, &[0, 1, 2, 0, 1, 2]), 6);
    }

    #[test]
    fn lines_compete_only_within_their_set() {
        assert_eq!(misses(128, 1, &[0, 4, 0, 4]), 4);
        assert_eq!(misses(128, 1, &[0, 3, 0, 3]), 2);
        assert_eq!(misses(96, 1, &[0, 3, 0, 4, 0]), 4);
    }
}
