//! The deferred update of C: adds each finished tile to C while the next one is computed.
//!
//! Where C's rows are a power of two apart, a tile's rows in all its destinations fall in one set
//! of each cache, and adding them at once takes a tenth of the GEMM's time. Added a row at a time,
//! their misses hide behind the arithmetic. Bounds are checked once for a tile.
#![allow(unsafe_code)]

use std::slice::Iter;

use arrayvec::ArrayVec;
use crossbeam::utils::CachePadded;

use crate::kernels::gemm::operands::terms::{MAX_TERMS, Term, update};
use crate::kernels::gemm::operands::view::{RawView, ViewMut};
use crate::kernels::gemm::registers::tile::MAX_MR;
use crate::simd::{Cpu, Real};

/// One row of one destination, at the top left tile.
struct Row<T> {
    start: *mut T,
    /// Which of a tile's rows is added to it.
    of_tile: usize,
    sign: T,
    overwrite: bool,
}

/// Adds the macro-kernel's tiles to the destinations. They must come from left to right, and then
/// from top to bottom.
pub struct DeferredUpdate<'a, 'm, C: Cpu, T: Real, const MR: usize, const NR_VECTORS: usize> {
    c: &'a mut [Term<ViewMut<'m, T>>],
    /// The extents and the stride of each destination.
    shape: RawView<'m, T>,
    /// The rows that the previous tile goes to. Destination by destination is faster than row by
    /// row.
    rows: ArrayVec<Row<T>, { MAX_TERMS * MAX_MR }>,
    /// How many of those are updated in one iteration of the micro-kernel.
    rows_per_iteration: usize,
    /// The previous tile, aligned so that no vector spans two cache lines.
    sums: CachePadded<[[T::Vector<C>; NR_VECTORS]; MR]>,
    /// The previous tile's offset in each destination, while it has still to be added.
    pending: Option<usize>,
    /// The first row and column of the current tile.
    top: usize,
    left: usize,
}

impl<'a, 'm, C: Cpu, T: Real, const MR: usize, const NR_VECTORS: usize>
    DeferredUpdate<'a, 'm, C, T, MR, NR_VECTORS>
{
    #[inline(always)]
    pub fn new(cpu: C, c: &'a mut [Term<ViewMut<'m, T>>], iterations: usize) -> Self {
        let (shape, mut rows) = (*c[0].block.raw(), ArrayVec::new());
        for Term { block, sign, overwrite } in c.iter() {
            assert!(block.raw().is_like(&shape));
            for of_tile in 0..MR {
                let (start, sign) = (block.raw().address(of_tile, 0), T::narrow(*sign));
                rows.push(Row { start, of_tile, sign, overwrite: *overwrite });
            }
        }
        let (rows_per_iteration, sums) =
            (rows.len().div_ceil(iterations), [[T::splat(cpu, T::zero()); NR_VECTORS]; MR]);
        Self {
            c,
            shape,
            rows,
            rows_per_iteration,
            sums: sums.into(),
            pending: None,
            top: 0,
            left: 0,
        }
    }

    /// The update by the previous tile, which the micro-kernel advances in each iteration.
    #[inline(always)]
    pub fn pending_rows(&mut self) -> PendingRows<'_, C, T, MR, NR_VECTORS> {
        let Self { ref rows, ref sums, pending, rows_per_iteration, top, left, .. } = *self;
        PendingRows {
            rows: rows.iter(),
            sums,
            pending,
            current: top * self.shape.stride() + left,
            rows_per_iteration,
        }
    }

    /// Keeps the `sums` of the current tile for later. The previous tile must have been added.
    #[inline(always)]
    pub fn defer<const ROWS: usize, const VECTORS: usize>(
        &mut self,
        sums: [[T::Vector<C>; VECTORS]; ROWS],
    ) {
        for (pending, sums) in self.sums.iter_mut().zip(sums) {
            pending.iter_mut().zip(sums).for_each(|(pending, sum)| *pending = sum);
        }
    }

    /// Moves on to the next tile, after [`defer`](Self::defer).
    #[inline(always)]
    pub fn next_tile(&mut self, cpu: C) {
        let (top, left, width) = (self.top, self.left, NR_VECTORS * T::lanes::<C>());
        let (rows, columns) = (self.shape.rows(), self.shape.columns());
        (self.top, self.left) =
            if left + width < columns { (top, left + width) } else { (top + MR, 0) };
        // Only a tile of full width can wait, and only if another follows it.
        if left + width <= columns && self.top < rows {
            self.pending = Some(top * self.shape.stride() + left);
            if top + MR > rows {
                self.rows.retain(|row| top + row.of_tile < rows);
            }
        } else {
            self.pending = None;
            self.add_now(cpu, top, left);
        }
    }

    #[inline(always)]
    fn add_now(&mut self, cpu: C, top: usize, left: usize) {
        for Term { block, sign, overwrite } in self.c.iter_mut() {
            let sign = T::splat(cpu, T::narrow(*sign));
            for (row, sums) in (top..self.shape.rows()).zip(&*self.sums) {
                for (to, &sum) in block.row(row)[left..].chunks_mut(T::lanes::<C>()).zip(sums) {
                    update(cpu, to, sign, *overwrite, sum);
                }
            }
        }
    }
}

/// The rows of the previous tile that have still to be added to C.
pub struct PendingRows<'d, C: Cpu, T: Real, const MR: usize, const NR_VECTORS: usize> {
    rows: Iter<'d, Row<T>>,
    sums: &'d [[T::Vector<C>; NR_VECTORS]; MR],
    pending: Option<usize>,
    /// The current tile's offset in each destination.
    current: usize,
    rows_per_iteration: usize,
}

impl<C: Cpu, T: Real, const MR: usize, const NR_VECTORS: usize>
    PendingRows<'_, C, T, MR, NR_VECTORS>
{
    /// Adds one iteration's share of the rows, and prefetches the same rows of C for the current
    /// tile.
    #[inline(always)]
    pub fn advance(&mut self, cpu: C) {
        let mut left = self.rows_per_iteration;
        for row in self.rows.by_ref() {
            let (current, width) =
                (row.start.wrapping_add(self.current), NR_VECTORS * T::lanes::<C>());
            cpu.prefetch_run(current, width);
            cpu.prefetch(current.wrapping_add(width - 1));
            if let Some(pending) = self.pending {
                // SAFETY: `next_tile` found this part of the row inside a view that the
                // `DeferredUpdate` borrows, and `of_tile` is below `MR`.
                unsafe {
                    let to = row.start.add(pending).cast::<[T::Vector<C>; NR_VECTORS]>();
                    let (sums, sign) =
                        (self.sums.get_unchecked(row.of_tile), T::splat(cpu, row.sign));
                    let mut entries = [T::splat(cpu, T::zero()); NR_VECTORS];
                    if !row.overwrite {
                        entries = to.read_unaligned();
                    }
                    for (entry, &sum) in entries.iter_mut().zip(sums) {
                        *entry = T::fma(cpu, sign, sum, *entry);
                    }
                    to.write_unaligned(entries);
                }
            }
            left -= 1;
            if left == 0 {
                break;
            }
        }
    }
}
