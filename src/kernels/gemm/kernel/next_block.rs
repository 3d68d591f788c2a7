//! Prefetches the next block of B into L2 during the last tiles of this one.
//!
//! Otherwise the first micro-panel of A would meet the block in L3, or in another core's L2, and
//! take two or three times as long as the others.

use std::ptr::null;

use crate::kernels::gemm::operands::view::RawView;
use crate::kernels::gemm::registers::tile::K_UNROLL;
use crate::simd::{CACHE_LINE, Cpu, Real};

/// The prefetching is spread over about so many micro-panels of A. Begun earlier, its lines would
/// be evicted before their use; done faster, it would hold up the arithmetic.
const A_MICRO_PANELS: usize = 12;

/// The block of B that a thread needs next. It holds only addresses, since another thread may still
/// be packing the block.
pub struct NextBlock {
    end: *const u8,
    bytes: usize,
    /// The tiles that remain before the block is needed.
    tiles: usize,
}

impl NextBlock {
    pub const UNKNOWN: Self = Self { end: null(), bytes: 0, tiles: 0 };

    pub fn new<T: Copy>(b_micro_panels: RawView<T>, tiles: usize) -> Self {
        let bytes = b_micro_panels.rows() * b_micro_panels.stride() * size_of::<T>();
        Self {
            end: b_micro_panels.address(b_micro_panels.rows(), 0).cast_const().cast(),
            bytes,
            tiles,
        }
    }

    /// What the next tile should prefetch in its `iterations`. Call it once for every tile.
    #[inline(always)]
    pub fn share<C: Cpu, T: Real, const NR_VECTORS: usize>(
        &mut self,
        iterations: usize,
    ) -> TilePrefetch {
        let of_tile = iterations * lines_per_iteration::<C, T, NR_VECTORS>() * CACHE_LINE;
        let left = self.tiles * of_tile;
        self.tiles = self.tiles.saturating_sub(1);
        let is_due = 0 < left && left < self.bytes + of_tile;
        TilePrefetch(if is_due { self.end.wrapping_sub(left.min(self.bytes)) } else { null() })
    }
}

/// The address from which one tile prefetches, or null if it prefetches nothing.
#[derive(Clone, Copy)]
pub struct TilePrefetch(*const u8);

impl TilePrefetch {
    /// Prefetches the lines that fall to the micro-kernel's iteration with this `index`.
    #[inline(always)]
    pub fn advance<C: Cpu, T: Real, const NR_VECTORS: usize>(self, cpu: C, index: usize) {
        if !self.0.is_null() {
            let lines = lines_per_iteration::<C, T, NR_VECTORS>();
            for line in 0..lines {
                cpu.prefetch_to_l2(self.0.wrapping_add((index * lines + line) * CACHE_LINE));
            }
        }
    }
}

#[inline(always)]
fn lines_per_iteration<C: Cpu, T: Real, const NR_VECTORS: usize>() -> usize {
    (K_UNROLL * size_of::<[T::Vector<C>; NR_VECTORS]>()).div_ceil(A_MICRO_PANELS * CACHE_LINE)
}

#[cfg(test)]
mod tests {
    use itertools::{Itertools, iproduct};

    use super::*;
    use crate::kernels::gemm::registers::tile::{TileTask, Tiled};
    use crate::simd::Isa;

    const MICRO_PANEL: usize = 1000;

    /// Lists the bytes that each of so many tiles prefetches, from a block of three micro-panels.
    struct Prefetching(usize);

    impl TileTask for Prefetching {
        type Output = Vec<[usize; 2]>;

        fn run<C: Cpu, const MR: usize, const NR_VECTORS: usize>(self, _: C) -> Self::Output {
            let (block, iterations) = ([0f64; 3 * MICRO_PANEL], 2);
            let mut next = NextBlock::new(RawView::of(&block, 3, MICRO_PANEL), self.0);
            let bytes = iterations * lines_per_iteration::<C, f64, NR_VECTORS>() * CACHE_LINE;
            let shares = (0..self.0 + 5).map(|_| next.share::<C, f64, NR_VECTORS>(iterations).0);
            let starts =
                shares.filter(|at| !at.is_null()).map(|at| at.addr() - block.as_ptr().addr());
            starts.map(|start| [start, start + bytes]).collect()
        }
    }

    #[test]
    fn the_last_tiles_prefetch_the_block_or_its_end() {
        for (isa, tiles) in iproduct!(Isa::available(), [3, 500]) {
            let parts = isa.run(Tiled(Prefetching(tiles)));
            assert!(parts.iter().tuple_windows().all(|(one, next)| next[0] <= one[1]));
            assert_eq!(parts[parts.len() - 1][1], size_of::<[f64; 3 * MICRO_PANEL]>());
            assert_eq!((parts[0][0] == 0, parts.len() == tiles), (tiles == 500, tiles == 3));
        }
    }
}
