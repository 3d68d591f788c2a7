//! Adds each finished tile to C while the next one is computed.
//!
//! Where C's rows are a power of two apart, a tile's rows in all its destinations meet in one set of
//! each cache, and adding them in one go takes a tenth of the time. A row at a time, the waits hide
//! behind the arithmetic.

use std::slice::IterMut;

use arrayvec::ArrayVec;

use super::terms::{MAX_TERMS, Term, update};
use super::tile::MAX_TILE_ROWS;
use super::view::ViewMut;
use crate::simd::{Cpu, Real};

/// A row of one destination.
struct Row<'m, T> {
    entries: &'m mut [T],
    sign: T,
    overwrite: bool,
    /// Which row of a tile it takes.
    of_tile: usize,
}

/// Takes the tiles of a rectangle, sliver by sliver and from left to right.
pub struct Delivery<'a, 'm, C: Cpu, T: Real, const ROWS: usize, const WIDTH: usize> {
    /// Those of the last tile's sliver, and all that lies below them.
    rows: ArrayVec<Row<'m, T>, { MAX_TERMS * MAX_TILE_ROWS }>,
    below: &'a mut [Term<ViewMut<'m, T>>],
    /// The last tile, and its first column. With none to add, that lies past the rows' end.
    sums: [[T::Vector<C>; WIDTH]; ROWS],
    column: usize,
    /// From the start of each of the `rows` to its part in the tile in progress.
    coming: usize,
    /// The rows in a step of the micro-kernel.
    pace: usize,
}

impl<'a, 'm, C: Cpu, T: Real, const ROWS: usize, const WIDTH: usize>
    Delivery<'a, 'm, C, T, ROWS, WIDTH>
{
    #[inline(always)]
    pub fn new(cpu: C, c: &'a mut [Term<ViewMut<'m, T>>], steps: usize) -> Self {
        let (rows, sums) = (ArrayVec::new(), [[T::splat(cpu, T::zero()); WIDTH]; ROWS]);
        let (column, pace) = (c[0].block.window().columns(), (c.len() * ROWS).div_ceil(steps));
        let mut delivery = Self { rows, below: c, sums, column, coming: 0, pace };
        delivery.move_down();
        delivery
    }

    /// To be advanced in each step of the tile in progress.
    #[inline(always)]
    pub fn last_tile(&mut self) -> LastTile<'_, 'm, C, T, ROWS, WIDTH> {
        let Self { ref mut rows, ref sums, column, coming, pace, .. } = *self;
        LastTile { rows: rows.iter_mut(), sums, column, coming, pace }
    }

    /// Takes what was computed of the tile in progress, once the last is added.
    #[inline(always)]
    pub fn hold<const HEIGHT: usize, const USED: usize>(
        &mut self,
        sums: [[T::Vector<C>; USED]; HEIGHT],
    ) {
        for (held, sums) in self.sums.iter_mut().zip(sums) {
            held.iter_mut().zip(sums).for_each(|(held, sum)| *held = sum);
        }
    }

    /// Follows `hold`, and leads to the next tile.
    #[inline(always)]
    pub fn move_on(&mut self, cpu: C) {
        let (window, width) = (*self.below[0].block.window(), WIDTH * T::lanes::<C>());
        self.column = self.coming;
        if self.coming >= window.columns() {
            self.move_down();
            self.column = 0;
        }
        self.coming = self.column + width;
        if self.coming >= window.columns() {
            // `LastTile` adds only whole vectors, and needs a tile to follow.
            if self.coming > window.columns() || self.below[0].block.window().rows() == 0 {
                self.flush(cpu);
            }
            // The destinations are parts of one matrix.
            self.coming = ROWS * window.stride();
        }
    }

    #[inline(always)]
    fn move_down(&mut self) {
        self.rows.clear();
        for Term { block, sign, overwrite } in self.below.iter_mut() {
            for of_tile in 0..ROWS {
                let Some(entries) = block.take_row() else { break };
                let (sign, overwrite) = (T::narrow(*sign), *overwrite);
                self.rows.push(Row { entries, sign, overwrite, of_tile });
            }
        }
    }

    /// Adds the last tile in one go.
    #[inline(always)]
    fn flush(&mut self, cpu: C) {
        for Row { entries, sign, overwrite, of_tile } in &mut self.rows {
            let vectors = entries[self.column..].chunks_mut(T::lanes::<C>());
            for (to, &sum) in vectors.zip(&self.sums[*of_tile]) {
                update(cpu, to, T::splat(cpu, *sign), *overwrite, sum);
            }
        }
        self.column = self.below[0].block.window().columns();
    }
}

/// The rows that have still to be added.
pub struct LastTile<'d, 'm, C: Cpu, T: Real, const ROWS: usize, const WIDTH: usize> {
    rows: IterMut<'d, Row<'m, T>>,
    sums: &'d [[T::Vector<C>; WIDTH]; ROWS],
    column: usize,
    coming: usize,
    pace: usize,
}

impl<C: Cpu, T: Real, const ROWS: usize, const WIDTH: usize> LastTile<'_, '_, C, T, ROWS, WIDTH> {
    /// Adds a step's share of the rows, and fetches the same of the tile in progress.
    #[inline(always)]
    pub fn advance(&mut self, cpu: C) {
        let (width, mut left) = (WIDTH * T::lanes::<C>(), self.pace);
        for Row { entries, sign, overwrite, of_tile } in self.rows.by_ref() {
            let coming = entries.as_ptr().wrapping_add(self.coming);
            cpu.prefetch_run(coming, width);
            cpu.prefetch(coming.wrapping_add(width - 1));
            if let Some(to) = entries.get_mut(self.column..self.column + width) {
                let to: &mut [T::Vector<C>] = bytemuck::cast_slice_mut(to);
                let (sign, zero) = (T::splat(cpu, *sign), T::splat(cpu, T::zero()));
                let pairs = to.iter_mut().zip(&self.sums[*of_tile]);
                if *overwrite {
                    for (to, &sum) in pairs {
                        *to = T::fma(cpu, sign, sum, zero);
                    }
                } else {
                    for (to, &sum) in pairs {
                        *to = T::fma(cpu, sign, sum, *to);
                    }
                }
            }
            left -= 1;
            if left == 0 {
                break;
            }
        }
    }
}
