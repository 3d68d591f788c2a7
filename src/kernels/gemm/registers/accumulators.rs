//! The micro-kernel's accumulators, and the rank-1 and rank-4 updates that add to them.

use super::inner_product::add_pair;
use super::tile::{K_UNROLL, RowOfB, SUB_ITERATION};
use crate::simd::{CACHE_LINE, Cpu, Real, keep_in_register};

/// A micro-panel of B is prefetched this many rows ahead. The hardware's prefetcher falls behind
/// while other lines are on their way from memory.
const ROWS_AHEAD: usize = 16;

/// The sums of a tile, in registers: `ROWS` rows of `VECTORS` vectors. At an edge of C that is less
/// than MR×NR.
pub struct Accumulators<
    C: Cpu,
    T: Real,
    const ROWS: usize,
    const VECTORS: usize,
    const WINOGRAD_INNER: bool,
>(pub [[T::Vector<C>; VECTORS]; ROWS]);

impl<C: Cpu, T: Real, const ROWS: usize, const VECTORS: usize, const WINOGRAD_INNER: bool>
    Accumulators<C, T, ROWS, VECTORS, WINOGRAD_INNER>
{
    /// Adds the four values of k of the sub-iteration with this `INDEX`. `a` and `b` are the parts
    /// of the micro-panels for the whole iteration.
    #[inline(always)]
    pub fn rank_4_update<const NR_VECTORS: usize, const INDEX: usize>(
        &mut self,
        cpu: C,
        a: &[T],
        b: &[RowOfB<C, T, NR_VECTORS>],
    ) {
        let (a, [first, second, third, fourth]) =
            (&a[INDEX * SUB_ITERATION..], &b.as_chunks::<SUB_ITERATION>().0[INDEX]);
        if WINOGRAD_INNER {
            let b = [Self::load(cpu, first), Self::load(cpu, second)];
            add_pair::<C, T, ROWS, VECTORS, INDEX>(cpu, &mut self.0, a, b);
        } else {
            self.rank_1_update(cpu, a, first);
            self.rank_1_update(cpu, &a[1..], second);
        }
        self.rank_1_update(cpu, &a[2..], third);
        self.rank_1_update(cpu, &a[3..], fourth);
    }

    /// Adds the outer product of a column of A, whose entries are [`K_UNROLL`] apart, and a row of
    /// B.
    #[inline(always)]
    pub fn rank_1_update<const NR_VECTORS: usize>(
        &mut self,
        cpu: C,
        a: &[T],
        b: &RowOfB<C, T, NR_VECTORS>,
    ) {
        let b = Self::load(cpu, b);
        for (row, sums) in self.0.iter_mut().enumerate() {
            let a = T::splat(cpu, a[row * K_UNROLL]);
            for (sum, &b) in sums.iter_mut().zip(&b) {
                *sum = keep_in_register(cpu, T::fma(cpu, a, b, *sum));
            }
        }
    }

    /// Copies a row of B into registers, and prefetches a later one. Without the copy, the compiler
    /// loads the row again partway down a tall tile.
    #[inline(always)]
    fn load<const NR_VECTORS: usize>(
        cpu: C,
        b: &RowOfB<C, T, NR_VECTORS>,
    ) -> RowOfB<C, T, VECTORS> {
        // Winograd's inner product leaves few issue slots for other instructions, so the last line
        // is left to the hardware's prefetcher.
        let bytes = size_of::<RowOfB<C, T, VECTORS>>();
        let prefetched = if WINOGRAD_INNER { bytes.saturating_sub(CACHE_LINE) } else { bytes };
        cpu.prefetch_run(b.as_ptr().wrapping_add(ROWS_AHEAD * NR_VECTORS).cast::<u8>(), prefetched);
        *b.first_chunk().expect("a tile uses no more than a micro-panel")
    }
}
