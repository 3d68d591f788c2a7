//! The micro-kernel: multiplies a micro-panel of A by one of B into a tile of registers.

use super::deferred_update::DeferredUpdate;
use super::next_block::TilePrefetch;
use crate::kernels::gemm::packing::packer::TilePacking;
use crate::kernels::gemm::registers::accumulators::Accumulators;
use crate::kernels::gemm::registers::inner_product::{kc_factor, subtract_corrections};
use crate::kernels::gemm::registers::tile::{K_UNROLL, RowOfB};
use crate::simd::{Cpu, Real};

/// The fewest micro-panels in a block of B that leave time to prefetch all of A's next micro-panel.
/// With a larger KC, fewer do.
const FEWEST_B_MICRO_PANELS: usize = 3;

/// A micro-panel of A and one of B, and what to prefetch while they are multiplied.
pub struct MicroKernel<
    'a,
    C: Cpu,
    T: Real,
    const MR: usize,
    const NR_VECTORS: usize,
    const WINOGRAD_INNER: bool,
> {
    pub a: &'a [T],
    pub b: &'a [RowOfB<C, T, NR_VECTORS>],
    /// The correction terms of the tile's rows and of its columns, for Winograd's inner product.
    pub corrections: (&'a [T], &'a [T]),
    /// Where this tile starts to prefetch A's next micro-panel, and how many bytes each iteration
    /// moves on.
    pub next_a: *const u8,
    pub stride: usize,
    pub next_block: TilePrefetch,
}

impl<C: Cpu, T: Real, const MR: usize, const NR_VECTORS: usize, const WINOGRAD_INNER: bool>
    MicroKernel<'_, C, T, MR, NR_VECTORS, WINOGRAD_INNER>
{
    /// Computes `ROWS` rows by `VECTORS` vectors of the tile. Meanwhile it adds the previous tile
    /// to C, and packs a little of the next panel.
    #[inline(always)]
    pub fn multiply<const ROWS: usize, const VECTORS: usize>(
        &self,
        cpu: C,
        update: &mut DeferredUpdate<C, T, MR, NR_VECTORS>,
        tile_packing: &mut TilePacking<C, T, MR, NR_VECTORS>,
    ) {
        let mut sums = Accumulators([[T::splat(cpu, T::zero()); VECTORS]; ROWS]);
        if WINOGRAD_INNER {
            subtract_corrections::<C, T, ROWS, VECTORS>(cpu, &mut sums.0, self.corrections);
        }
        let mut rows = update.pending_rows();
        let (a_parts, b_parts) =
            (self.a.chunks_exact(MR * K_UNROLL), self.b.chunks_exact(K_UNROLL));
        let rest = b_parts.remainder();
        for (index, (a, b)) in a_parts.zip(b_parts).enumerate() {
            // Each iteration does a little of the memory work, so that its requests do not queue.
            // Even that comes in four parts: all at once, it would leave the core no multiply-adds
            // to overlap.
            rows.advance(cpu);
            Self::sub_iteration::<ROWS, VECTORS, 0>(cpu, &mut sums, (a, b), tile_packing, index);
            Self::sub_iteration::<ROWS, VECTORS, 1>(cpu, &mut sums, (a, b), tile_packing, index);
            let bytes = MR * K_UNROLL * size_of::<T>()
                / FEWEST_B_MICRO_PANELS.div_ceil(kc_factor::<T>(WINOGRAD_INNER));
            cpu.prefetch_run(self.next_a.wrapping_add(index * self.stride), bytes);
            self.next_block.advance::<C, T, NR_VECTORS>(cpu, index);
            Self::sub_iteration::<ROWS, VECTORS, 2>(cpu, &mut sums, (a, b), tile_packing, index);
            Self::sub_iteration::<ROWS, VECTORS, 3>(cpu, &mut sums, (a, b), tile_packing, index);
        }
        if !rest.is_empty() {
            rows.advance(cpu);
            let a = &self.a[self.a.len() - MR * K_UNROLL..];
            for (k, b) in rest.iter().enumerate() {
                sums.rank_1_update(cpu, &a[k..], b);
            }
        }
        update.defer(sums.0);
    }

    /// One sub-iteration of the iteration with this `index`: its packing, and then its arithmetic.
    #[inline(always)]
    fn sub_iteration<const ROWS: usize, const VECTORS: usize, const INDEX: usize>(
        cpu: C,
        sums: &mut Accumulators<C, T, ROWS, VECTORS, WINOGRAD_INNER>,
        (a, b): (&[T], &[RowOfB<C, T, NR_VECTORS>]),
        tile_packing: &mut TilePacking<C, T, MR, NR_VECTORS>,
        index: usize,
    ) {
        if const { ROWS == MR && VECTORS == NR_VECTORS } {
            tile_packing.advance(index, INDEX);
        }
        sums.rank_4_update::<NR_VECTORS, INDEX>(cpu, a, b);
    }
}
