//! Adds each finished tile to C while the next one is computed.
//!
//! Where C's rows are a power of two apart, a tile's rows in all its destinations meet in one set of
//! each cache, and adding them in one go takes a tenth of the time. A row at a time, the waits hide
//! behind the arithmetic. Bounds are checked once for a tile.
#![allow(unsafe_code)]

use std::slice::Iter;

use arrayvec::ArrayVec;
use crossbeam::utils::CachePadded;

use super::terms::{MAX_TERMS, Term, update};
use super::tile::MAX_TILE_ROWS;
use super::view::{ViewMut, Window};
use crate::simd::{Cpu, Real};

/// A row of one destination, in the first tile.
struct Row<T> {
    start: *mut T,
    /// Which row of a tile it takes.
    of_tile: usize,
    sign: T,
    overwrite: bool,
}

/// Takes the tiles of a rectangle, sliver by sliver and from left to right.
pub struct Delivery<'a, 'm, C: Cpu, T: Real, const ROWS: usize, const WIDTH: usize> {
    c: &'a mut [Term<ViewMut<'m, T>>],
    /// The extents and the stride of each destination.
    shape: Window<'m, T>,
    /// Those that the last tile has. Destination by destination is faster than row by row.
    rows: ArrayVec<Row<T>, { MAX_TERMS * MAX_TILE_ROWS }>,
    /// The rows in a step of the micro-kernel.
    pace: usize,
    /// The last tile, aligned so that no vector spans two lines.
    sums: CachePadded<[[T::Vector<C>; WIDTH]; ROWS]>,
    /// While it has still to be added, the elements before it in a destination.
    held: Option<usize>,
    /// The corner of the tile in progress.
    top: usize,
    left: usize,
}

impl<'a, 'm, C: Cpu, T: Real, const ROWS: usize, const WIDTH: usize>
    Delivery<'a, 'm, C, T, ROWS, WIDTH>
{
    #[inline(always)]
    pub fn new(cpu: C, c: &'a mut [Term<ViewMut<'m, T>>], steps: usize) -> Self {
        let (shape, mut rows) = (*c[0].block.window(), ArrayVec::new());
        for Term { block, sign, overwrite } in c.iter() {
            assert!(block.window().is_like(&shape));
            for of_tile in 0..ROWS {
                let (start, sign) = (block.window().address(of_tile, 0), T::narrow(*sign));
                rows.push(Row { start, of_tile, sign, overwrite: *overwrite });
            }
        }
        let (pace, sums) = (rows.len().div_ceil(steps), [[T::splat(cpu, T::zero()); WIDTH]; ROWS]);
        Self { c, shape, rows, pace, sums: sums.into(), held: None, top: 0, left: 0 }
    }

    /// To be advanced in each step of the tile in progress.
    #[inline(always)]
    pub fn last_tile(&mut self) -> LastTile<'_, C, T, ROWS, WIDTH> {
        let Self { ref rows, ref sums, held, pace, top, left, .. } = *self;
        LastTile { rows: rows.iter(), sums, held, coming: top * self.shape.stride() + left, pace }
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
        let (top, left, width) = (self.top, self.left, WIDTH * T::lanes::<C>());
        let (rows, columns) = (self.shape.rows(), self.shape.columns());
        (self.top, self.left) =
            if left + width < columns { (top, left + width) } else { (top + ROWS, 0) };
        // `LastTile` adds only whole vectors, and needs a tile to follow.
        if left + width <= columns && self.top < rows {
            self.held = Some(top * self.shape.stride() + left);
            if top + ROWS > rows {
                self.rows.retain(|row| top + row.of_tile < rows);
            }
        } else {
            self.held = None;
            self.add_in_one_go(cpu, top, left);
        }
    }

    #[inline(always)]
    fn add_in_one_go(&mut self, cpu: C, top: usize, left: usize) {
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

/// The rows that have still to be added.
pub struct LastTile<'d, C: Cpu, T: Real, const ROWS: usize, const WIDTH: usize> {
    rows: Iter<'d, Row<T>>,
    sums: &'d [[T::Vector<C>; WIDTH]; ROWS],
    held: Option<usize>,
    /// The elements before the tile in progress.
    coming: usize,
    pace: usize,
}

impl<C: Cpu, T: Real, const ROWS: usize, const WIDTH: usize> LastTile<'_, C, T, ROWS, WIDTH> {
    /// Adds a step's share of the rows, and fetches the same of the tile in progress.
    #[inline(always)]
    pub fn advance(&mut self, cpu: C) {
        let mut left = self.pace;
        for row in self.rows.by_ref() {
            let (coming, width) = (row.start.wrapping_add(self.coming), WIDTH * T::lanes::<C>());
            cpu.prefetch_run(coming, width);
            cpu.prefetch(coming.wrapping_add(width - 1));
            if let Some(held) = self.held {
                // SAFETY: `move_on` found this part of the row inside a view that the delivery
                // borrows, and `of_tile` is below `ROWS`.
                unsafe {
                    let to = row.start.add(held).cast::<[T::Vector<C>; WIDTH]>();
                    let (sums, sign) =
                        (self.sums.get_unchecked(row.of_tile), T::splat(cpu, row.sign));
                    let mut entries = [T::splat(cpu, T::zero()); WIDTH];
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
