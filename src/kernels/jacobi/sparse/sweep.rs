//! The SIMD kernel under every sparse variant: a sweep of some slices.
#![allow(unsafe_code)]

use std::ops::Range;
use std::{ptr, slice};

use super::sell::{CooEntry, Ell16, Ell32, LongRow, Slices, Start};
use crate::data::{SharedF64, overwrite, settled};
use crate::kernels::jacobi::convergence::Squares;
use crate::kernels::jacobi::equations::{Equations, SLICE};
use crate::kernels::shared::ranges::steps;
use crate::simd::{Cpu, Lanes, Task};

/// How many vectors ahead to prefetch. One stream keeps too few loads in flight for the hardware
/// prefetcher alone.
const PREFETCH_DISTANCE: usize = 20;
/// The slices whose sums are all formed before any is relaxed. Short loops of independent slices
/// overlap the latencies of the sums and the divisions.
const BATCH: usize = 16;

/// A value for each row of a slice.
type PerRow = [f64; SLICE];

/// The iterate that a sweep reads. With `RACY` others may be writing it, so every access is atomic.
#[derive(Clone, Copy)]
pub struct Source<'a, const RACY: bool>(&'a [SharedF64]);

impl<'a> Source<'a, true> {
    pub fn racy(x: &'a [SharedF64]) -> Self {
        Self(x)
    }
}

impl<'a> Source<'a, false> {
    /// # Safety
    /// While it lives, no other thread writes the unknowns of the swept rows, nor any that they
    /// have an entry or a padding zero for. None reads the swept rows of the next iterate.
    pub unsafe fn settled(x: &'a [SharedF64]) -> Self {
        Self(x)
    }
}

impl<const RACY: bool> Source<'_, RACY> {
    #[inline(always)]
    fn at(self, column: usize) -> f64 {
        let value = &self.0[column];
        // SAFETY: slices read only the unknowns that `Source::settled` names.
        if RACY { value.get() } else { (unsafe { settled(slice::from_ref(value)) })[0] }
    }

    /// Eight consecutive unknowns.
    #[inline(always)]
    fn load(self, first: usize) -> [f64; SLICE] {
        let (shared, mut values) = (&self.0[first..first + SLICE], [0.0; SLICE]);
        if RACY {
            values.iter_mut().zip(shared).for_each(|(value, shared)| *value = shared.get());
        } else {
            // SAFETY: as in `at`.
            values.copy_from_slice(&unsafe { settled(shared) });
        }
        values
    }

    #[inline(always)]
    fn gather(self, base: u32, offsets: [impl Into<u32>; SLICE]) -> [f64; SLICE] {
        let (from_base, mut values) = (Self(&self.0[base as usize..]), [0.0; SLICE]);
        for (value, offset) in values.iter_mut().zip(offsets) {
            *value = from_base.at(offset.into() as usize);
        }
        values
    }

    /// Writes some of the swept rows of the `next` iterate.
    #[inline(always)]
    fn replace(self, next: &[SharedF64], values: &[f64]) {
        if RACY {
            next.iter().zip(values).for_each(|(shared, &value)| shared.set(value));
        } else {
            // SAFETY: as `Source::settled` promises.
            unsafe { overwrite(next, values) };
        }
    }

    /// Gathers by 16-bit offsets, which need no bounds checks except near the end of x.
    #[inline(always)]
    fn gather_short(self, base: u32, offsets: [u16; SLICE]) -> [f64; SLICE] {
        match self.0[base as usize..].first_chunk::<{ 1 << u16::BITS }>() {
            Some(window) => Source::<RACY>(window).gather(0, offsets),
            None => self.gather(base, offsets),
        }
    }
}

/// Adds the products of eight values and eight unknowns to their sums.
#[inline(always)]
fn add_products<C: Cpu>(cpu: C, sums: &mut PerRow, values: &PerRow, x: &PerRow) {
    for lane in (0..SLICE / C::F64_LANES).map(|vector| vector * C::F64_LANES) {
        let (value, x) = (f64::load::<C>(&values[lane..]), f64::load::<C>(&x[lane..]));
        let sum = f64::fma(cpu, value, x, f64::load::<C>(&sums[lane..]));
        f64::store::<C>(&mut sums[lane..], sum);
    }
}

/// Iterates over part of a list, and prefetches the items further on.
#[inline(always)]
fn stream<'a, C: Cpu, Index>(
    cpu: C,
    (indices, values): (&'a [Index], &'a [PerRow]),
    Range { start, end }: Range<u32>,
) -> impl Iterator<Item = (&'a Index, &'a PerRow)> {
    let part = start as usize..end as usize;
    indices[part.clone()].iter().zip(&values[part]).inspect(
        #[inline(always)]
        move |&(index, values)| {
            cpu.prefetch(ptr::from_ref(values).wrapping_add(PREFETCH_DISTANCE));
            if size_of::<Index>() > size_of::<u32>() {
                cpu.prefetch(ptr::from_ref(index).wrapping_add(2 * PREFETCH_DISTANCE));
            }
        },
    )
}

pub struct Sweep<'a, const RACY: bool> {
    pub matrix: &'a Slices,
    pub equations: &'a Equations,
    /// All the matrix's rows, and which of its slices to sweep.
    pub rows: Range<usize>,
    pub slices: Range<usize>,
    pub old: Source<'a, RACY>,
    pub new: &'a [SharedF64],
}

impl<const RACY: bool> Task for Sweep<'_, RACY> {
    type Output = Squares;

    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) -> Squares {
        let Self { matrix, equations, rows, slices, old, new } = self;
        let (own, new) = (Source::<RACY>(&old.0[rows.clone()]), &new[rows]);
        let (lists, starts) = (Lists::of(matrix), &matrix.starts[..]);
        let (mut slice_update, mut sums) = (equations.slice_update(cpu), [[0.0; SLICE]; BATCH]);
        // A sweep in place converges sooner if each slice sees the new values of the last.
        for batch in steps(slices, if RACY { 1 } else { BATCH }) {
            let starts = &starts[batch.start..=batch.end];
            lists.sum_diagonals(cpu, (batch.start, starts), old, &mut sums);
            lists.add_others(cpu, [starts[0], starts[batch.len()]], old, &mut sums);
            for slice in batch {
                let (first, sums) = (slice * SLICE, &sums[slice % BATCH]);
                if let Some(new) = new.get(first..first + SLICE) {
                    old.replace(new, &slice_update.relax(slice, sums, own.load(first)));
                } else {
                    let (new, mut padded) = (&new[first..], [0.0; SLICE]);
                    (0..new.len()).for_each(|lane| padded[lane] = own.at(first + lane));
                    old.replace(new, &slice_update.relax(slice, sums, padded)[..new.len()]);
                }
            }
        }
        slice_update.squares()
    }
}

/// The lists of some [`Slices`], borrowed once for a whole sweep.
struct Lists<'a> {
    diagonals: (&'a [u32], &'a [PerRow]),
    ell16: (&'a [Ell16], &'a [PerRow]),
    ell32: (&'a [Ell32], &'a [PerRow]),
    long_rows: &'a [LongRow],
    long_row_entries: (&'a [[u32; SLICE]], &'a [PerRow]),
    remainder: &'a [CooEntry],
}

impl<'a> Lists<'a> {
    #[inline(always)]
    fn of(
        Slices { diagonals, ell16, ell32, long_rows, long_row_entries, remainder, .. }: &'a Slices,
    ) -> Self {
        Self {
            diagonals: (&diagonals.indices, &diagonals.values),
            ell16: (&ell16.indices, &ell16.values),
            ell32: (&ell32.indices, &ell32.values),
            long_rows,
            long_row_entries: (&long_row_entries.indices, &long_row_entries.values),
            remainder,
        }
    }

    /// Sets the sums of a batch of slices, from `first` on, to the products of their diagonals.
    #[inline(always)]
    fn sum_diagonals<C: Cpu, const RACY: bool>(
        &self,
        cpu: C,
        (first, starts): (usize, &[Start]),
        x: Source<RACY>,
        sums: &mut [PerRow; BATCH],
    ) {
        for (slice, ends) in (first..).zip(starts.windows(2)) {
            let mut sum = [0.0; SLICE];
            for (&base, values) in stream(cpu, self.diagonals, ends[0].diagonal..ends[1].diagonal) {
                add_products(cpu, &mut sum, values, &x.load(base as usize));
            }
            sums[slice % BATCH] = sum;
        }
    }

    /// Adds the ELL parts, long rows and COO remainders. Each has one loop over the whole batch,
    /// since a loop for each slice would end in a mispredicted branch and hold up the next loads.
    #[inline(always)]
    fn add_others<C: Cpu, const RACY: bool>(
        &self,
        cpu: C,
        [from, to]: [Start; 2],
        x: Source<RACY>,
        sums: &mut [PerRow; BATCH],
    ) {
        for (&Ell16 { slice, base, offsets }, values) in
            stream(cpu, self.ell16, from.ell16..to.ell16)
        {
            let sums = &mut sums[slice as usize % BATCH];
            add_products(cpu, sums, values, &x.gather_short(base, offsets));
        }
        for (&Ell32 { slice, columns }, values) in stream(cpu, self.ell32, from.ell32..to.ell32) {
            add_products(cpu, &mut sums[slice as usize % BATCH], values, &x.gather(0, columns));
        }
        let by_row = sums.as_flattened_mut();
        for ends in self.long_rows[from.long_row as usize..=to.long_row as usize].windows(2) {
            let mut sum = [0.0; SLICE];
            for (&columns, values) in stream(cpu, self.long_row_entries, ends[0].end..ends[1].end) {
                add_products(cpu, &mut sum, values, &x.gather(0, columns));
            }
            let [a, b, c, d, e, f, g, h] = sum;
            by_row[ends[1].row as usize % (BATCH * SLICE)] += (a + e + (c + g)) + (b + f + (d + h));
        }
        for coo in &self.remainder[from.coo as usize..to.coo as usize] {
            cpu.prefetch(ptr::from_ref(coo).wrapping_add(4 * PREFETCH_DISTANCE));
            by_row[coo.row as usize % (BATCH * SLICE)] += coo.value * x.at(coo.column as usize);
        }
    }
}
