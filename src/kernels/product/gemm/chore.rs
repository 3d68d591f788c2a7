//! The packing that a tile does between its own steps.
//!
//! Packing is bound by memory and multiplying by arithmetic, so the two are interleaved: a step
//! packs a little of one row, and fetches some of the next. Bounds are checked once for all rows,
//! since checks in every step, or even in every tile, cost more than the interleaving gains.
#![allow(unsafe_code)]

use std::array;
use std::ops::Range;

use super::pack::{Rows, Side};
use super::terms::MAX_TERMS;
use super::tile::STEP;
use crate::simd::{CACHE_LINE, Cpu, Real, prefetch_to_write};

/// The elements of a row that one step of a tile moves: a cache line, since more at once hold up the
/// arithmetic. A tile of the widest vectors has too few steps for that in `f64`, and takes two.
#[inline(always)]
pub fn bite<T>(lanes: usize) -> usize {
    if lanes * size_of::<T>() < CACHE_LINE { CACHE_LINE / size_of::<T>() } else { STEP }
}

/// What the tile in progress does for some rows of A, or else of B.
pub struct Chore<'a, 'm, C, T, const ROWS: usize, const WIDTH: usize, const IS_A: bool> {
    cpu: C,
    rows: &'a mut Rows<'m, T>,
    /// The number of rows, and of whole bites in each. A step takes one bite.
    count: usize,
    whole: usize,
    /// Where each term starts. The last term fills the spare places.
    sources: [*const T; MAX_TERMS],
    source_stride: usize,
    signs: [T; MAX_TERMS],
    terms: usize,
    packed: *mut T,
    packed_stride: usize,
    fetching: Fetching<T>,
    packing: Packing,
}

struct Fetching<T> {
    steps: usize,
    sources: [*const T; MAX_TERMS],
    terms: usize,
}

#[derive(Default)]
struct Packing {
    /// The steps that claim places, and those that pack too: all, unless no row came before.
    claiming_steps: usize,
    steps: usize,
    /// The first step, and the elements before it in each term.
    first: usize,
    offset: usize,
    /// The place of the row, and the way from there to that of the next.
    place: usize,
    ahead: usize,
}

impl<'a, 'm, C: Cpu, T: Real, const ROWS: usize, const WIDTH: usize, const IS_A: bool>
    Chore<'a, 'm, C, T, ROWS, WIDTH, IS_A>
{
    const SIDE: Side = if IS_A { Side::A } else { Side::B };

    #[inline(always)]
    fn bite() -> usize {
        bite::<T>(T::lanes::<C>())
    }

    #[inline(always)]
    pub fn new(cpu: C, rows: &'a mut Rows<'m, T>) -> Self {
        let (count, whole, lanes) = (rows.count(), rows.len() / Self::bite(), T::lanes::<C>());
        let (first, packed) = (*rows.sum[0].block.window(), *rows.packed.window());
        assert!(rows.side == Self::SIDE);
        assert!(rows.sum.iter().all(|term| term.block.window().is_like(&first)));
        if count > 0 && whole > 0 {
            let (place, last) =
                (Side::place::<C, T, ROWS, WIDTH>, whole * Self::bite() / lanes - 1);
            let row = if IS_A { count.next_multiple_of(ROWS) - 1 } else { count - 1 };
            for vector in [last, last.min(WIDTH - 1)] {
                let (unit, offset) = place(Self::SIDE, row, vector);
                assert!(unit < packed.rows() && offset + lanes <= packed.columns());
            }
        }
        let term = |index: usize| &rows.sum[index.min(rows.sum.len() - 1)];
        let sources = array::from_fn(|index| term(index).block.window().address(0, 0).cast_const());
        Self {
            cpu,
            count,
            whole,
            sources,
            source_stride: first.stride(),
            signs: array::from_fn(|index| T::narrow(term(index).sign)),
            terms: rows.sum.len(),
            packed: packed.address(0, 0),
            packed_stride: packed.stride(),
            fetching: Fetching { steps: 0, sources, terms: 0 },
            packing: Packing::default(),
            rows,
        }
    }

    #[inline(always)]
    pub fn rows(&mut self) -> &mut Rows<'m, T> {
        self.rows
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        (self.fetching.steps, self.packing.steps, self.packing.claiming_steps) = (0, 0, 0);
    }

    /// Will fetch these `steps` of a `row` in some `terms`.
    #[inline(always)]
    pub fn plan_fetching(&mut self, row: usize, steps: Range<usize>, terms: Range<usize>) {
        let offset = row * self.source_stride + steps.start * Self::bite();
        let source =
            |index: usize| self.sources[(terms.start + index) % MAX_TERMS].wrapping_add(offset);
        self.fetching =
            Fetching { steps: steps.len(), sources: array::from_fn(source), terms: terms.len() };
    }

    /// Will claim the places of these `steps` of a `row`, and pack them in the row before, where there
    /// are such rows.
    #[inline(always)]
    pub fn plan_packing(&mut self, row: usize, steps: Range<usize>) {
        assert!(row <= self.count && steps.end <= self.whole);
        let (packed, claimed) = (row.saturating_sub(1), row.min(self.count - 1));
        let [place, next_place] = [packed, claimed].map(|row| self.place(row, 0));
        self.packing = Packing {
            steps: if row > 0 { steps.len() } else { 0 },
            claiming_steps: steps.len(),
            first: steps.start,
            offset: packed * self.source_stride + steps.start * Self::bite(),
            place,
            ahead: next_place - place,
        };
    }

    /// Does the fetching of the tile's step with this `index`.
    #[inline(always)]
    pub fn fetch(&self, index: usize) {
        let Fetching { steps, sources, terms } = &self.fetching;
        if index < *steps {
            for (term, source) in sources.iter().enumerate() {
                self.cpu.prefetch_run(source.wrapping_add(index * Self::bite()), Self::bite());
                if term + 1 == *terms {
                    break;
                }
            }
        }
    }

    /// Does the packing of the tile's step with this `index`.
    #[inline(always)]
    pub fn pack(&mut self, index: usize) {
        if index < self.packing.claiming_steps {
            if index >= self.packing.steps {
                for vector in 0..Self::bite() / T::lanes::<C>() {
                    self.claim(index, vector);
                }
            } else if Self::bite() == T::lanes::<C>() {
                self.pack_step::<1>(index);
            } else {
                self.pack_step::<2>(index);
            }
        }
    }

    /// Moves `W` vectors at a time: the tile's sums leave few registers.
    #[inline(always)]
    fn pack_step<const W: usize>(&mut self, index: usize) {
        for part in 0..Self::bite() / T::lanes::<C>() / W {
            let (mut sums, sign) =
                (self.load::<W>(0, index, part), T::splat(self.cpu, self.signs[0]));
            for sum in &mut sums {
                *sum = T::vmul(self.cpu, sign, *sum);
            }
            if self.terms > 1 {
                self.add(&mut sums, 1, index, part);
                if self.terms > 2 {
                    self.add(&mut sums, 2, index, part);
                    self.add(&mut sums, 3, index, part);
                }
            }
            for (vector, &sum) in sums.iter().enumerate() {
                let to = self.claim(index, part * W + vector);
                // SAFETY: `new` found the furthest of these places inside the view that it borrows.
                unsafe { to.cast::<T::Vector<C>>().write_unaligned(sum) };
            }
        }
    }

    #[inline(always)]
    fn place(&self, row: usize, vector: usize) -> usize {
        let (unit, offset) = Self::SIDE.place::<C, T, ROWS, WIDTH>(row, vector);
        unit * self.packed_stride + offset
    }

    /// The place of a step's vector. It claims that of the next row, whose stores then need not wait
    /// for the cores that read those lines last.
    #[inline(always)]
    fn claim(&self, index: usize, vector: usize) -> *mut T {
        let in_row = (self.packing.first + index) * (Self::bite() / T::lanes::<C>()) + vector;
        let to = self.packed.wrapping_add(self.packing.place + self.place(0, in_row));
        if (vector * size_of::<T::Vector<C>>()).is_multiple_of(CACHE_LINE) {
            prefetch_to_write(to.wrapping_add(self.packing.ahead));
        }
        to
    }

    #[inline(always)]
    fn add<const W: usize>(
        &self,
        sums: &mut [T::Vector<C>; W],
        term: usize,
        index: usize,
        part: usize,
    ) {
        let sign = T::splat(self.cpu, self.signs[term]);
        for (sum, entries) in sums.iter_mut().zip(self.load::<W>(term, index, part)) {
            *sum = T::fma(self.cpu, sign, entries, *sum);
        }
    }

    /// One `part` of a step, in a term.
    #[inline(always)]
    fn load<const W: usize>(&self, term: usize, index: usize, part: usize) -> [T::Vector<C>; W] {
        let offset = self.packing.offset + index * Self::bite() + part * W * T::lanes::<C>();
        // SAFETY: `plan_packing` found the row and the steps inside every term, which nobody writes.
        unsafe { self.sources[term].add(offset).cast::<[T::Vector<C>; W]>().read_unaligned() }
    }
}
