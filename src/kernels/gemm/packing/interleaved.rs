//! Packs the next panel between the micro-kernel's multiply-adds, to hide its memory latency.
//!
//! Each iteration of the micro-kernel packs one segment of a row, and prefetches the same segment
//! of the next row. Bounds are checked once for all rows, since checks in every iteration, or even
//! in every tile, cost more than the interleaving gains.
#![allow(unsafe_code)]

use std::array;
use std::ops::Range;

use super::layout::{Rows, Side};
use crate::kernels::gemm::operands::terms::MAX_TERMS;
use crate::kernels::gemm::registers::tile::K_UNROLL;
use crate::simd::{CACHE_LINE, Cpu, Real, prefetch_to_write};

/// The elements in a segment, the part of a row that one iteration packs. It is a cache line, since
/// more at once hold up the arithmetic. With AVX-512 in `f64` a tile has too few iterations for
/// that, and a segment is two lines.
#[inline(always)]
pub fn segment_len<T>(lanes: usize) -> usize {
    if lanes * size_of::<T>() < CACHE_LINE { CACHE_LINE / size_of::<T>() } else { K_UNROLL }
}

/// The prefetching and the packing that the current tile does for some rows of A, or else of B.
pub struct InterleavedPacking<
    'a,
    'm,
    C,
    T,
    const MR: usize,
    const NR_VECTORS: usize,
    const IS_A: bool,
> {
    cpu: C,
    rows: &'a mut Rows<'m, T>,
    /// The number of rows, and of whole segments in each.
    count: usize,
    segments: usize,
    /// Where each term of the sum starts. The last term is repeated to fill the array.
    sources: [*const T; MAX_TERMS],
    source_stride: usize,
    signs: [T; MAX_TERMS],
    terms: usize,
    packed: *mut T,
    packed_stride: usize,
    prefetching: Prefetching<T>,
    packing: Packing,
}

/// What the current tile prefetches: one segment from each of some terms, in each of some
/// iterations.
struct Prefetching<T> {
    iterations: usize,
    sources: [*const T; MAX_TERMS],
    terms: usize,
}

/// What the current tile packs.
#[derive(Default)]
struct Packing {
    /// The iterations that prefetch the next row's place in the buffer, for writing.
    write_prefetches: usize,
    /// The iterations that also pack: all of those, or none while the first row is being
    /// prefetched.
    iterations: usize,
    /// The first segment, and the elements before it in each term.
    first: usize,
    offset: usize,
    /// Where the row starts in the buffer, and the distance from there to the next row.
    place: usize,
    ahead: usize,
}

impl<'a, 'm, C: Cpu, T: Real, const MR: usize, const NR_VECTORS: usize, const IS_A: bool>
    InterleavedPacking<'a, 'm, C, T, MR, NR_VECTORS, IS_A>
{
    const SIDE: Side = if IS_A { Side::A } else { Side::B };

    #[inline(always)]
    fn segment_len() -> usize {
        segment_len::<T>(T::lanes::<C>())
    }

    #[inline(always)]
    pub fn new(cpu: C, rows: &'a mut Rows<'m, T>) -> Self {
        let (count, segments, lanes) =
            (rows.count(), rows.len() / Self::segment_len(), T::lanes::<C>());
        let (first, packed) = (*rows.sum[0].block.raw(), *rows.packed.raw());
        assert!(rows.side == Self::SIDE);
        assert!(rows.sum.iter().all(|term| term.block.raw().is_like(&first)));
        if count > 0 && segments > 0 {
            let (place, last) =
                (Side::place::<C, T, MR, NR_VECTORS>, segments * Self::segment_len() / lanes - 1);
            let row = if IS_A { count.next_multiple_of(MR) - 1 } else { count - 1 };
            for vector in [last, last.min(NR_VECTORS - 1)] {
                let (micro_panel, offset) = place(Self::SIDE, row, vector);
                assert!(micro_panel < packed.rows() && offset + lanes <= packed.columns());
            }
        }
        let term = |index: usize| &rows.sum[index.min(rows.sum.len() - 1)];
        let sources = array::from_fn(|index| term(index).block.raw().address(0, 0).cast_const());
        Self {
            cpu,
            count,
            segments,
            sources,
            source_stride: first.stride(),
            signs: array::from_fn(|index| T::narrow(term(index).sign)),
            terms: rows.sum.len(),
            packed: packed.address(0, 0),
            packed_stride: packed.stride(),
            prefetching: Prefetching { iterations: 0, sources, terms: 0 },
            packing: Packing::default(),
            rows,
        }
    }

    #[inline(always)]
    pub fn rows(&mut self) -> &mut Rows<'m, T> {
        self.rows
    }

    /// Gives the next tile nothing to do.
    #[inline(always)]
    pub fn clear(&mut self) {
        (self.prefetching.iterations, self.packing.iterations, self.packing.write_prefetches) =
            (0, 0, 0);
    }

    /// Has the next tile prefetch a `row` in some `terms`, one segment for each of these
    /// `iterations`.
    #[inline(always)]
    pub fn plan_prefetching(&mut self, row: usize, iterations: Range<usize>, terms: Range<usize>) {
        let offset = row * self.source_stride + iterations.start * Self::segment_len();
        let source =
            |index: usize| self.sources[(terms.start + index) % MAX_TERMS].wrapping_add(offset);
        self.prefetching = Prefetching {
            iterations: iterations.len(),
            sources: array::from_fn(source),
            terms: terms.len(),
        };
    }

    /// Has the next tile pack the row before `row`, one segment for each of these `iterations`, and
    /// prefetch the place of `row` in the buffer. A row that does not exist is skipped.
    #[inline(always)]
    pub fn plan_packing(&mut self, row: usize, iterations: Range<usize>) {
        assert!(row <= self.count && iterations.end <= self.segments);
        let (packed, prefetched) = (row.saturating_sub(1), row.min(self.count - 1));
        let [place, next_place] = [packed, prefetched].map(|row| self.place(row, 0));
        self.packing = Packing {
            iterations: if row > 0 { iterations.len() } else { 0 },
            write_prefetches: iterations.len(),
            first: iterations.start,
            offset: packed * self.source_stride + iterations.start * Self::segment_len(),
            place,
            ahead: next_place - place,
        };
    }

    /// Does the prefetching of the micro-kernel's iteration with this `index`.
    #[inline(always)]
    pub fn prefetch(&self, index: usize) {
        let Prefetching { iterations, sources, terms } = &self.prefetching;
        if index < *iterations {
            for (term, source) in sources.iter().enumerate() {
                self.cpu.prefetch_run(
                    source.wrapping_add(index * Self::segment_len()),
                    Self::segment_len(),
                );
                if term + 1 == *terms {
                    break;
                }
            }
        }
    }

    /// Does the packing of the micro-kernel's iteration with this `index`.
    #[inline(always)]
    pub fn pack(&mut self, index: usize) {
        if index < self.packing.write_prefetches {
            if index >= self.packing.iterations {
                for vector in 0..Self::segment_len() / T::lanes::<C>() {
                    self.place_and_prefetch(index, vector);
                }
            } else if Self::segment_len() == T::lanes::<C>() {
                self.pack_segment::<1>(index);
            } else {
                self.pack_segment::<2>(index);
            }
        }
    }

    /// Sums and stores one segment, only `W` vectors at a time: the accumulators leave few
    /// registers.
    #[inline(always)]
    fn pack_segment<const W: usize>(&mut self, index: usize) {
        for part in 0..Self::segment_len() / T::lanes::<C>() / W {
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
                let to = self.place_and_prefetch(index, part * W + vector);
                // SAFETY: `new` found the furthest of these places inside the view that it borrows.
                unsafe { to.cast::<T::Vector<C>>().write_unaligned(sum) };
            }
        }
    }

    #[inline(always)]
    fn place(&self, row: usize, vector: usize) -> usize {
        let (micro_panel, offset) = Self::SIDE.place::<C, T, MR, NR_VECTORS>(row, vector);
        micro_panel * self.packed_stride + offset
    }

    /// Where a `vector` of a segment goes in the buffer. It also prefetches the same place of the
    /// next row for writing, so that those stores need not wait for the cores that read the lines
    /// last.
    #[inline(always)]
    fn place_and_prefetch(&self, index: usize, vector: usize) -> *mut T {
        let in_row =
            (self.packing.first + index) * (Self::segment_len() / T::lanes::<C>()) + vector;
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

    /// Loads one `part` of a segment from a `term`.
    #[inline(always)]
    fn load<const W: usize>(&self, term: usize, index: usize, part: usize) -> [T::Vector<C>; W] {
        let offset = self.packing.offset + index * Self::segment_len() + part * W * T::lanes::<C>();
        // SAFETY: `plan_packing` found the row and its segments inside every term, which nobody
        // writes.
        unsafe { self.sources[term].add(offset).cast::<[T::Vector<C>; W]>().read_unaligned() }
    }
}
