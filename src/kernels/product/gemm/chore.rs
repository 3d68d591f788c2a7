//! The packing that a tile does between its own steps.
//!
//! Packing is bound by memory and multiplying by arithmetic, so the two are interleaved: a step
//! packs a little of one row, and fetches as much of the next. Bounds are checked once for a chore,
//! since checks in every step cost more than the interleaving gains.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ops::Range;
use std::ptr::{null, null_mut};

use super::pack::{Rows, Side};
use super::terms::{MAX_TERMS, Term};
use super::tile::STEP;
use crate::simd::{CACHE_LINE, Cpu, Real, prefetch_to_write};

/// Some whole steps of a row.
pub struct Chore<'a, C, T, const ROWS: usize, const WIDTH: usize> {
    cpu: C,
    side: Side,
    /// The steps to pack, with their fetching; and those to fetch alone, when no row came before.
    steps: usize,
    opening_steps: usize,
    /// Where each term's steps start. The last term fills the spare places.
    sources: [*const T; MAX_TERMS],
    signs: [T; MAX_TERMS],
    terms: usize,
    /// The place of the row, from there to the next sliver or strip, and the chore's first step.
    packed: *mut T,
    stride: usize,
    first: usize,
    /// From the row to the one that is fetched: in each term, and in packed form.
    ahead: usize,
    packed_ahead: usize,
    rows: PhantomData<&'a mut T>,
}

impl<'a, C: Cpu, T: Real, const ROWS: usize, const WIDTH: usize> Chore<'a, C, T, ROWS, WIDTH> {
    #[inline(always)]
    pub fn idle(cpu: C) -> Self {
        Self {
            cpu,
            side: Side::A,
            steps: 0,
            opening_steps: 0,
            sources: [null(); MAX_TERMS],
            signs: [T::zero(); MAX_TERMS],
            terms: 0,
            packed: null_mut(),
            stride: 0,
            first: 0,
            ahead: 0,
            packed_ahead: 0,
            rows: PhantomData,
        }
    }

    /// Fetches these `steps` of a `row` and packs them in the row before, where there are such rows.
    #[inline(always)]
    pub fn new(cpu: C, rows: &'a mut Rows<T>, row: usize, steps: Range<usize>) -> Self {
        let (packing, fetching) = (row.saturating_sub(1), row.min(rows.count() - 1));
        let (side, terms, lanes) = (rows.side, rows.sum.len(), T::lanes::<C>());
        let mut chore = Self { side, terms, first: steps.start, ..Self::idle(cpu) };
        *if row == 0 { &mut chore.opening_steps } else { &mut chore.steps } = steps.len();
        chore.ahead = (fetching - packing) * rows.sum[0].block.window().stride();
        for index in 0..MAX_TERMS {
            let Term { block, sign, .. } = &rows.sum[index.min(terms - 1)];
            chore.sources[index] =
                block.row(packing)[steps.start * STEP..steps.end * STEP].as_ptr();
            chore.signs[index] = T::narrow(*sign);
        }

        let place = |row, vector| side.place::<C, T, ROWS, WIDTH>(row, vector);
        let (window, last) = (rows.packed.window(), steps.end * STEP / lanes - 1);
        let furthest = [place(packing, last), place(packing, last.min(WIDTH - 1))];
        assert!(furthest[0].0 < window.rows());
        assert!(furthest[0].1.max(furthest[1].1) + lanes <= window.columns());
        let [here, there] = [place(packing, 0), place(fetching, 0)]
            .map(|(unit, offset)| unit * window.stride() + offset);
        (chore.packed, chore.stride) = (window.address(0, 0).wrapping_add(here), window.stride());
        Self { packed_ahead: there - here, ..chore }
    }

    #[inline(always)]
    pub fn is_idle(&self) -> bool {
        self.terms == 0
    }

    /// Compiles in the layout of this `side`, which must be that of the rows.
    #[inline(always)]
    pub fn on(self, side: Side) -> Self {
        assert!(self.side == side || self.is_idle());
        Self { side, ..self }
    }

    /// Does the share of the tile's step with this `index`.
    #[inline(always)]
    pub fn advance(&mut self, index: usize) {
        if index < self.steps {
            if STEP == T::lanes::<C>() {
                self.pack::<1>(index);
            } else {
                self.pack::<2>(index);
            }
        } else if index < self.opening_steps {
            for source in &self.sources {
                self.cpu.prefetch_run(source.wrapping_add(index * STEP), STEP);
            }
            for vector in 0..STEP / T::lanes::<C>() {
                self.claim(index, vector);
            }
        }
    }

    /// Packs one of the `steps`, `W` vectors at a time: the tile's sums leave few registers.
    #[inline(always)]
    fn pack<const W: usize>(&mut self, index: usize) {
        let parts = STEP / T::lanes::<C>() / W;
        for part in 0..parts {
            let mut sums = [T::splat(self.cpu, T::zero()); W];
            self.add(&mut sums, 0, index, part * W);
            if self.terms > 1 {
                self.add(&mut sums, 1, index, part * W);
                if self.terms > 2 {
                    self.add(&mut sums, 2, index, part * W);
                    self.add(&mut sums, 3, index, part * W);
                }
            }
            for (vector, &sum) in sums.iter().enumerate() {
                let to = self.claim(index, part * W + vector);
                // SAFETY: `new` found the furthest of these places inside the view that it borrows.
                unsafe { to.cast::<T::Vector<C>>().write_unaligned(sum) };
            }
        }
    }

    /// The place of a step's vector. It claims that of the row which is fetched, whose stores then
    /// need not wait for the cores that read those lines last.
    #[inline(always)]
    fn claim(&self, index: usize, vector: usize) -> *mut T {
        let in_row = (self.first + index) * (STEP / T::lanes::<C>()) + vector;
        let (unit, offset) = self.side.place::<C, T, ROWS, WIDTH>(0, in_row);
        let to = self.packed.wrapping_add(unit * self.stride + offset);
        if starts_line::<T>(vector * T::lanes::<C>()) {
            prefetch_to_write(to.wrapping_add(self.packed_ahead));
        }
        to
    }

    /// Adds a term's vectors, from this one of a step on.
    #[inline(always)]
    fn add<const W: usize>(
        &self,
        sums: &mut [T::Vector<C>; W],
        term: usize,
        index: usize,
        first: usize,
    ) {
        let sign = T::splat(self.cpu, self.signs[term]);
        for (vector, sum) in sums.iter_mut().enumerate() {
            let vector = first + vector;
            let from = self.sources[term].wrapping_add(index * STEP + vector * T::lanes::<C>());
            if starts_line::<T>(vector * T::lanes::<C>()) {
                self.cpu.prefetch(from.wrapping_add(self.ahead));
            }
            // SAFETY: `new` took the address from a slice of all the steps, which nobody writes.
            let entries = unsafe { from.cast::<T::Vector<C>>().read_unaligned() };
            *sum = T::fma(self.cpu, sign, entries, *sum);
        }
    }
}

#[inline(always)]
fn starts_line<T>(element: usize) -> bool {
    (element * size_of::<T>()).is_multiple_of(CACHE_LINE)
}
