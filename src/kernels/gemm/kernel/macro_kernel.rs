//! The macro-kernel: the two loops around the micro-kernel, which keep a micro-panel of A in L1 and
//! a block of B in L2.

use super::deferred_update::DeferredUpdate;
use super::micro_kernel::MicroKernel;
use super::next_block::NextBlock;
use crate::kernels::gemm::operands::terms::Term;
use crate::kernels::gemm::operands::view::{View, ViewMut};
use crate::kernels::gemm::packing::packer::Packer;
use crate::kernels::gemm::registers::inner_product::{column_corrections, row_corrections_len};
use crate::kernels::gemm::registers::tile::{K_UNROLL, TileTask, Tiled};
use crate::simd::{Cpu, Real};

/// The rows of a short tile, at C's lower edge. Fewer would only wait for each other's
/// multiply-adds.
const SHORT_TILE: usize = 4;

/// Multiplies each micro-panel of A by every micro-panel of a block of B, and adds the tiles to
/// `c`. Meanwhile it advances the next panel's `packer`, and prefetches the `next_block`.
pub struct MacroKernel<'a, 'm, T> {
    pub a_micro_panels: View<'m, T>,
    pub b_micro_panels: View<'m, T>,
    pub c: &'a mut [Term<ViewMut<'m, T>>],
    pub packer: &'a mut Packer<'m, T>,
    pub next_block: NextBlock,
    /// For Winograd's inner product: the correction terms of B's columns, or NaN where not yet
    /// known.
    pub corrections: Option<&'a mut [T]>,
}

/// The macro-kernel with Winograd's inner product. It is compiled as a function of its own, so that
/// neither version constrains the other's registers.
struct WithWinogradInner<'a, 'm, T>(MacroKernel<'a, 'm, T>);

impl<T: Real> TileTask for WithWinogradInner<'_, '_, T> {
    type Output = ();

    #[inline(always)]
    fn run<C: Cpu, const MR: usize, const NR_VECTORS: usize>(self, cpu: C) {
        self.0.multiply::<C, MR, NR_VECTORS, true>(cpu);
    }
}

impl<T: Real> TileTask for MacroKernel<'_, '_, T> {
    type Output = ();

    #[inline(always)]
    fn run<C: Cpu, const MR: usize, const NR_VECTORS: usize>(self, cpu: C) {
        if self.corrections.is_some() {
            cpu.run_apart(Tiled(WithWinogradInner(self)));
        } else {
            self.multiply::<C, MR, NR_VECTORS, false>(cpu);
        }
    }
}

impl<T: Real> MacroKernel<'_, '_, T> {
    #[inline(always)]
    fn multiply<C: Cpu, const MR: usize, const NR_VECTORS: usize, const WINOGRAD_INNER: bool>(
        self,
        cpu: C,
    ) {
        let Self { a_micro_panels, b_micro_panels, c, packer, mut next_block, mut corrections } =
            self;
        let (lanes, raw) = (T::lanes::<C>(), c[0].block.raw());
        let (rows, columns) = (raw.rows(), raw.columns());
        let iterations = a_micro_panels.raw().columns() / (MR * K_UNROLL);
        let a_bytes = a_micro_panels.raw().columns() * size_of::<T>();
        let stride = a_bytes.div_ceil(b_micro_panels.raw().rows() * iterations);
        let (update, tile_packing) =
            (&mut DeferredUpdate::new(cpu, c, iterations), &mut packer.tile_packing(cpu));
        for a_micro_panel in 0..a_micro_panels.raw().rows() {
            let next_a =
                a_micro_panels.raw().address(a_micro_panel + 1, 0).cast_const().cast::<u8>();
            let is_short = SHORT_TILE < MR && rows - a_micro_panel * MR <= SHORT_TILE;
            let a = a_micro_panels.row(a_micro_panel);
            let (a, of_rows) = a.split_at(a.len() - row_corrections_len(WINOGRAD_INNER));
            if WINOGRAD_INNER {
                tile_packing.append_corrections(cpu);
            }
            for (b_micro_panel, column) in (0..columns).step_by(NR_VECTORS * lanes).enumerate() {
                let b = bytemuck::cast_slice(b_micro_panels.row(b_micro_panel));
                let kernel = MicroKernel::<C, T, MR, NR_VECTORS, WINOGRAD_INNER> {
                    a,
                    b,
                    corrections: match &mut corrections {
                        Some(corrections) if WINOGRAD_INNER => (
                            of_rows,
                            column_corrections::<C, T, NR_VECTORS>(
                                cpu,
                                corrections,
                                (b_micro_panel, b),
                            ),
                        ),
                        _ => (&[], &[]),
                    },
                    next_a: next_a.wrapping_add(b_micro_panel * iterations * stride),
                    stride,
                    next_block: next_block.share::<C, T, NR_VECTORS>(iterations),
                };
                let vectors = (columns - column).div_ceil(lanes);
                // A tile at an edge is over too soon to hide any packing.
                tile_packing.assign(if is_short || vectors < NR_VECTORS {
                    0
                } else {
                    kernel.b.len() / K_UNROLL
                });
                match vectors {
                    1 => kernel.multiply::<MR, 1>(cpu, update, tile_packing),
                    2 if const { NR_VECTORS > 2 } => {
                        kernel.multiply::<MR, 2>(cpu, update, tile_packing)
                    }
                    3 if const { NR_VECTORS > 3 } => {
                        kernel.multiply::<MR, 3>(cpu, update, tile_packing)
                    }
                    _ if is_short => {
                        kernel.multiply::<SHORT_TILE, NR_VECTORS>(cpu, update, tile_packing)
                    }
                    _ => kernel.multiply::<MR, NR_VECTORS>(cpu, update, tile_packing),
                }
                update.next_tile(cpu);
            }
        }
    }
}
