//! The SIMD kernel under every sparse variant: a sweep of some slices.
#![allow(unsafe_code)]

use std::ops::Range;
use std::slice;

use super::equations::Equations;
use super::slices::{SLICE, Scrap, Slices, Tail};
use super::squares::Squares;
use crate::data::{SharedF64, settled};
use crate::simd::{Cpu, Lanes, Task};

/// One stream keeps too few loads in flight for the hardware prefetcher alone.
const BANDS_AHEAD: usize = 32;

/// An iterate, as a sweep reads it. With `RACY`, through atomics alone.
#[derive(Clone, Copy)]
pub struct Source<'a, const RACY: bool>(&'a [SharedF64]);

impl<'a> Source<'a, true> {
    pub fn racy(x: &'a [SharedF64]) -> Self {
        Self(x)
    }
}

impl<'a> Source<'a, false> {
    /// # Safety
    /// While it lives, no other thread writes the unknowns of the sweeping thread's own rows, nor
    /// any that the swept rows have an entry for.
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

    #[inline(always)]
    fn run(self, first: usize) -> [f64; SLICE] {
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

    /// Away from the end of x, no short offset needs a check.
    #[inline(always)]
    fn gather_near(self, base: u32, offsets: [u16; SLICE]) -> [f64; SLICE] {
        match self.0[base as usize..].first_chunk::<{ 1 << u16::BITS }>() {
            Some(window) => Source::<RACY>(window).gather(0, offsets),
            None => self.gather(base, offsets),
        }
    }
}

/// A value for each row of a slice, in as many vectors as that takes.
struct Eight<C: Cpu>([C::f64s; SLICE]);

impl<C: Cpu> Eight<C> {
    #[inline(always)]
    fn add_products(&mut self, cpu: C, a: &[f64; SLICE], b: &[f64; SLICE]) {
        for (at, sum) in self.0[..SLICE / C::F64_LANES].iter_mut().enumerate() {
            let lane = at * C::F64_LANES;
            *sum = f64::fma(cpu, f64::load::<C>(&a[lane..]), f64::load::<C>(&b[lane..]), *sum);
        }
    }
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
        let (values, bases, scraps) = (&matrix.values[..], &matrix.bases[..], &matrix.scraps[..]);
        let (near, far, tails) = (&matrix.near[..], &matrix.far[..], &matrix.tails[..]);
        let (zero, new) = (f64::splat(cpu, 0.0), &new[rows.clone()]);
        let mut relaxer = equations.relaxer(cpu);
        for (slice, ends) in slices.clone().zip(matrix.starts[slices.start..=slices.end].windows(2))
        {
            let within = |start: u32, end: u32| start as usize..end as usize;
            let (own, next) = (ends[0], ends[1]);
            let (near, far) = (&near[within(own.near, next.near)], &far[within(own.far, next.far)]);
            let (values, bases) =
                (&values[within(own.band, next.band)], &bases[within(own.band, next.band)]);
            let (diagonals, mut sums) =
                (values.len() - near.len() - far.len(), Eight::<C>([zero; SLICE]));
            let mut bands = values.iter().zip(bases);
            for (values, &base) in bands.by_ref().take(diagonals) {
                cpu.prefetch(std::ptr::from_ref(values).wrapping_add(BANDS_AHEAD));
                sums.add_products(cpu, values, &old.run(base as usize));
            }
            cpu.prefetch_run(near.as_ptr().wrapping_add(BANDS_AHEAD), near.len());
            for (&offsets, (values, &base)) in near.iter().zip(bands.by_ref()) {
                cpu.prefetch(std::ptr::from_ref(values).wrapping_add(BANDS_AHEAD));
                sums.add_products(cpu, values, &old.gather_near(base, offsets));
            }
            for (&offsets, (values, &base)) in far.iter().zip(bands) {
                cpu.prefetch(std::ptr::from_ref(values).wrapping_add(BANDS_AHEAD));
                sums.add_products(cpu, values, &old.gather(base, offsets));
            }
            if own.tail < next.tail || own.scrap < next.scrap {
                let mut rest =
                    tail_sums(cpu, matrix, &tails[own.tail as usize..=next.tail as usize], old);
                for scrap @ &Scrap { value, column, lane } in &scraps[within(own.scrap, next.scrap)]
                {
                    cpu.prefetch(std::ptr::from_ref(scrap).wrapping_add(2 * BANDS_AHEAD));
                    rest[lane as usize % SLICE] += value * old.at(column as usize);
                }
                sums.add_products(cpu, &[1.0; SLICE], &rest);
            }

            let local = slice * SLICE;
            if let Some(new) = new[local..].first_chunk::<SLICE>() {
                let values = relaxer.relax(slice, sums.0, old.run(rows.start + local));
                new.iter().zip(values).for_each(|(new, value)| new.set(value));
            } else {
                let mut padded = [0.0; SLICE];
                padded
                    .iter_mut()
                    .zip(rows.start + local..rows.end)
                    .for_each(|(x, row)| *x = old.at(row));
                let values = relaxer.relax(slice, sums.0, padded);
                new[local..].iter().zip(values).for_each(|(new, value)| new.set(value));
            }
        }
        relaxer.squares()
    }
}

/// The products of all `tails` but the first, by lane.
#[inline(always)]
fn tail_sums<C: Cpu, const RACY: bool>(
    cpu: C,
    matrix: &Slices,
    tails: &[Tail],
    x: Source<RACY>,
) -> [f64; SLICE] {
    let mut sums = [0.0; SLICE];
    for ends in tails.windows(2) {
        let eights = ends[0].end as usize..ends[1].end as usize;
        let mut partial = Eight::<C>([f64::splat(cpu, 0.0); SLICE]);
        for (columns, values) in
            matrix.tail_columns[eights.clone()].iter().zip(&matrix.tail_values[eights])
        {
            cpu.prefetch(std::ptr::from_ref(values).wrapping_add(BANDS_AHEAD));
            cpu.prefetch(std::ptr::from_ref(columns).wrapping_add(BANDS_AHEAD));
            partial.add_products(cpu, values, &x.gather(0, *columns));
        }
        for &vector in &partial.0[..SLICE / C::F64_LANES] {
            sums[ends[1].lane as usize % SLICE] += f64::total(cpu, vector);
        }
    }
    sums
}
