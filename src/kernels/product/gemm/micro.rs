//! The register-tiled micro-kernel, and the loops that keep its operands in L1 and L2.

use arrayvec::ArrayVec;

use super::pack::{Lookahead, Packer};
use super::terms::{MAX_TERMS, Term, update};
use super::tile::{MAX_TILE_ROWS, TileTask, step};
use super::view::{View, ViewMut};
use crate::simd::{Cpu, Real};

const CACHE_LINE: usize = 64;

/// Multiplies each sliver of A by every strip of a block of B, which stays in L2. Between tiles it
/// lets `packer` work on the next panel.
pub struct MultiplyBlock<'a, 'm, T> {
    pub slivers: View<'m, T>,
    pub strips: View<'m, T>,
    pub c: &'a mut [Term<ViewMut<'m, T>>],
    pub packer: Option<&'a mut Packer<'m, T>>,
}

impl<T: Real> TileTask for MultiplyBlock<'_, '_, T> {
    type Output = ();

    #[inline(always)]
    fn run<C: Cpu, const ROWS: usize, const WIDTH: usize>(mut self, cpu: C) {
        let lanes = T::lanes::<C>();
        let (rows, columns) = (self.c[0].block.window().rows(), self.c[0].block.window().columns());
        for (sliver, row) in (0..rows).step_by(ROWS).enumerate() {
            let a = self.slivers.row(sliver);
            let steps = a.len() / (ROWS * step::<C, T>());
            let mut c_rows = ArrayVec::<_, { MAX_TERMS * MAX_TILE_ROWS }>::new();
            for term in self.c.iter() {
                c_rows.extend(
                    (row..rows.min(row + ROWS))
                        .map(|row| term.block.window().address(row, 0).cast_const()),
                );
            }
            let sliver_stride = size_of_val(a).div_ceil(self.strips.window().rows() * steps);
            let next_sliver =
                self.slivers.window().address(sliver + 1, 0).cast_const().cast::<u8>();
            for (strip, column) in (0..columns).step_by(WIDTH * lanes).enumerate() {
                let first = next_sliver.wrapping_add(strip * steps * sliver_stride);
                let next_sliver = Lookahead {
                    addresses: [first, first.wrapping_add(CACHE_LINE)],
                    stride: sliver_stride,
                };
                let idle = Lookahead { addresses: [first; MAX_TERMS], stride: 0 };
                let next_panel =
                    self.packer.as_ref().and_then(|packer| packer.lookahead(steps)).unwrap_or(idle);
                if let Some(packer) = &self.packer {
                    packer.before_tile::<C, ROWS, WIDTH>(cpu);
                }
                let b = bytemuck::cast_slice(self.strips.row(strip));
                let tile = Tile::<C, T, ROWS, WIDTH> {
                    a,
                    b,
                    next_sliver,
                    next_panel,
                    c_rows: &c_rows,
                    row,
                    column,
                };
                match (columns - column).div_ceil(lanes) {
                    1 => tile.multiply::<1>(cpu, self.c),
                    2 if WIDTH > 2 => tile.multiply::<2>(cpu, self.c),
                    3 if WIDTH > 3 => tile.multiply::<3>(cpu, self.c),
                    _ => tile.multiply::<WIDTH>(cpu, self.c),
                }
                if let Some(packer) = &mut self.packer {
                    packer.after_tile();
                }
            }
        }
    }
}

/// A sliver of A and a strip of B, whose product belongs at `row` and `column` of C; and what to
/// prefetch while the arithmetic leaves the memory idle.
struct Tile<'a, C: Cpu, T: Real, const ROWS: usize, const WIDTH: usize> {
    a: &'a [T],
    b: &'a [[T::Vector<C>; WIDTH]],
    row: usize,
    column: usize,
    c_rows: &'a [*const T],
    next_sliver: Lookahead<2>,
    next_panel: Lookahead<MAX_TERMS>,
}

impl<C: Cpu, T: Real, const ROWS: usize, const WIDTH: usize> Tile<'_, C, T, ROWS, WIDTH> {
    /// Computes the first `USED` vectors of each row, and adds them to every destination.
    #[inline(always)]
    fn multiply<const USED: usize>(&self, cpu: C, c: &mut [Term<ViewMut<T>>]) {
        let (width, step) = (USED * T::lanes::<C>(), step::<C, T>());
        let mut sums = [[T::splat(cpu, T::zero()); USED]; ROWS];
        for (index, (a, b)) in self.a.chunks_exact(ROWS * step).zip(self.b.chunks(step)).enumerate()
        {
            // A little in each step keeps the requests from queueing behind each other.
            if let Some(c_row) = self.c_rows.get(index) {
                for offset in (0..width).step_by(CACHE_LINE / size_of::<T>()) {
                    cpu.prefetch(c_row.wrapping_add(self.column + offset));
                }
                cpu.prefetch(c_row.wrapping_add(self.column + width - 1));
            }
            self.next_sliver.prefetch(cpu, index);
            self.next_panel.prefetch(cpu, index);
            // Were the length of this loop known, LLVM would unroll it, reorder it and spill the sums.
            for (depth, b) in b.iter().enumerate() {
                for (row, sums) in sums.iter_mut().enumerate() {
                    let a = T::splat(cpu, a[row * step + depth]);
                    for (sum, &b) in sums.iter_mut().zip(b) {
                        *sum = T::fma(cpu, a, b, *sum);
                    }
                }
            }
        }
        self.add_to(cpu, sums, c);
    }

    #[inline(always)]
    fn add_to<const USED: usize>(
        &self,
        cpu: C,
        sums: [[T::Vector<C>; USED]; ROWS],
        c: &mut [Term<ViewMut<T>>],
    ) {
        let (lanes, zero) = (T::lanes::<C>(), T::splat(cpu, T::zero()));
        let window = c[0].block.window();
        if self.row + ROWS > window.rows() || self.column + USED * lanes > window.columns() {
            return self.add_part_to(cpu, sums, c);
        }
        for Term { block, sign, overwrite } in c {
            let (sign, overwrite) = (T::splat(cpu, T::narrow(*sign)), *overwrite);
            let mut tile =
                block.part(self.row..self.row + ROWS, self.column..self.column + USED * lanes);
            for (row, sums) in sums.iter().enumerate() {
                let to: &mut [T::Vector<C>] = bytemuck::cast_slice_mut(tile.row(row));
                for (to, &sum) in to.iter_mut().zip(sums) {
                    *to = T::fma(cpu, sign, sum, if overwrite { zero } else { *to });
                }
            }
        }
    }

    /// The same for a tile that overhangs the edge of C.
    #[inline(always)]
    fn add_part_to<const USED: usize>(
        &self,
        cpu: C,
        sums: [[T::Vector<C>; USED]; ROWS],
        c: &mut [Term<ViewMut<T>>],
    ) {
        for Term { block, sign, overwrite } in c {
            let sign = T::splat(cpu, T::narrow(*sign));
            for (row, sums) in (self.row..block.window().rows()).zip(&sums) {
                for (to, &sum) in
                    block.row(row)[self.column..].chunks_mut(T::lanes::<C>()).zip(sums)
                {
                    update(cpu, to, sign, *overwrite, sum);
                }
            }
        }
    }
}
