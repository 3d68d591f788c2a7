//! Orders of the computation over a list of pairs.

use super::curve::Curve;

/// A way to sort pairs of item numbers. Both ways take the smaller end first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PairOrder {
    /// By the smaller end, and then by the larger.
    Lexicographic,
    /// By the interleaved bits of the ends. The pairs between two blocks of items then stand
    /// together, for blocks of every power of two, which suits all caches at once.
    Blocking,
}

impl PairOrder {
    /// What to sort by. It is the same for `[a, b]` and `[b, a]`.
    #[inline]
    pub fn key(self, [a, b]: [u32; 2]) -> u64 {
        let (low, high) = (a.min(b), a.max(b));
        match self {
            Self::Lexicographic => u64::from(low) << 32 | u64::from(high),
            Self::Blocking => Curve::Morton.key_2d([low, high]),
        }
    }

    /// The pair that has `key`, smaller end first.
    #[inline]
    pub(crate) fn pair(self, key: u64) -> [u32; 2] {
        match self {
            Self::Lexicographic => [(key >> 32) as u32, key as u32],
            Self::Blocking => [even_bits(key >> 1), even_bits(key)],
        }
    }
}

#[inline(always)]
fn even_bits(bits: u64) -> u32 {
    let squeeze = |bits: u64, by: u32| {
        let kept = bits & (u64::MAX / ((1 << by) + 1));
        kept | kept >> by
    };
    [1, 2, 4, 8, 16].into_iter().fold(bits, squeeze) as u32
}
