//! Spreads the packing of the next panel evenly over the tiles of this one.
//!
//! An operand is a sum of up to four blocks, its terms. Where there are tiles enough, each tile
//! prefetches one term of a row, and the tile that prefetches the last term also packs the row
//! before. Four terms prefetched side by side cost about twice as much, however slowly they go.

use std::ops::Range;

use super::interleaved::{InterleavedPacking, segment_len};
use super::layout::{PackRow, Rows};
use crate::kernels::gemm::registers::inner_product::append_row_corrections;
use crate::kernels::gemm::registers::tile::{TileTask, Tiled};
use crate::simd::{Cpu, Isa, Real};

/// Some rows of A and some of B that one thread packs while it computes a known number of tiles.
pub struct Packer<'m, T> {
    operands: [Rows<'m, T>; 2],
    paces: [Pace; 2],
    /// The micro-panels of A that still lack the correction terms for Winograd's inner product.
    unfinished: Range<usize>,
}

impl<'m, T: Real> Packer<'m, T> {
    pub fn new(isa: Isa, operands: [Rows<'m, T>; 2], tiles: usize, winograd_inner: bool) -> Self {
        let paces = operands.each_ref().map(|rows| Pace::new(isa, rows, tiles));
        let a_micro_panels = if winograd_inner { operands[0].packed.raw().rows() } else { 0 };
        Self { operands, paces, unfinished: 0..a_micro_panels }
    }

    /// The handle through which the macro-kernel and the micro-kernel do this packing.
    #[inline(always)]
    pub fn tile_packing<C: Cpu, const MR: usize, const NR_VECTORS: usize>(
        &mut self,
        cpu: C,
    ) -> TilePacking<'_, 'm, C, T, MR, NR_VECTORS> {
        let Self { operands: [a, b], paces, unfinished } = self;
        TilePacking {
            for_a: InterleavedPacking::new(cpu, a),
            for_b: InterleavedPacking::new(cpu, b),
            paces,
            unfinished,
        }
    }

    /// Packs all that is left.
    pub fn finish(self) {
        self.paces[0].isa.run(Tiled(Finish(self)));
    }
}

/// The packing of A and of B that is interleaved with the current tile.
pub struct TilePacking<'a, 'm, C, T, const MR: usize, const NR_VECTORS: usize> {
    for_a: InterleavedPacking<'a, 'm, C, T, MR, NR_VECTORS, true>,
    for_b: InterleavedPacking<'a, 'm, C, T, MR, NR_VECTORS, false>,
    paces: &'a mut [Pace; 2],
    unfinished: &'a mut Range<usize>,
}

impl<C: Cpu, T: Real, const MR: usize, const NR_VECTORS: usize>
    TilePacking<'_, '_, C, T, MR, NR_VECTORS>
{
    /// Decides what the next tile packs, in the iterations that it can `spare`. Call it once for
    /// every tile, which must then call [`advance`](Self::advance) throughout those iterations.
    #[inline(always)]
    pub fn assign(&mut self, spare: usize) {
        let [a, b] = self.paces;
        let for_a = a.terms_due(spare, false);
        a.assign(&mut self.for_a, spare, for_a);
        // B waits for a tile that does nothing for A, unless it is overdue: both at once ask the
        // most of memory.
        let for_b = b.terms_due(spare, for_a > 0);
        b.assign(&mut self.for_b, spare, for_b);
    }

    /// Writes the correction terms of the micro-panels of A that are now packed, and still in
    /// cache. Call it between tiles.
    #[inline(always)]
    pub fn append_corrections(&mut self, cpu: C) {
        let (rows, packed) = (self.for_a.rows(), self.paces[0].row.saturating_sub(1) / MR);
        for a_micro_panel in self.unfinished.start..packed.min(self.unfinished.end) {
            let len = rows.len();
            append_row_corrections::<C, T, MR>(cpu, rows.packed.row(a_micro_panel), len);
            self.unfinished.start += 1;
        }
    }

    /// Does the prefetching or the packing that falls to one `sub_iteration` of the micro-kernel's
    /// iteration with this `index`.
    #[inline(always)]
    pub fn advance(&mut self, index: usize, sub_iteration: usize) {
        match sub_iteration {
            0 => self.for_a.prefetch(index),
            1 => self.for_a.pack(index),
            2 => self.for_b.prefetch(index),
            _ => self.for_b.pack(index),
        }
    }
}

/// Does the rest of the packing, with no arithmetic in between.
struct Finish<'m, T>(Packer<'m, T>);

impl<T: Real> TileTask for Finish<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<C: Cpu, const MR: usize, const NR_VECTORS: usize>(mut self, cpu: C) {
        let TilePacking { mut for_a, mut for_b, paces: [a, b], .. } =
            self.0.tile_packing::<C, MR, NR_VECTORS>(cpu);
        // One operand after the other is faster than both side by side.
        b.finish(&mut for_b);
        a.finish(&mut for_a);
        let (isa, segment_len) = (a.isa, segment_len::<T>(T::lanes::<C>()));
        for rows in self.0.operands.iter_mut().filter(|rows| rows.len() < segment_len) {
            (0..rows.count()).for_each(|row| isa.run(Tiled(PackRow { rows, row, column: 0 })));
        }
        let (len, a_micro_panels) = (self.0.operands[0].len(), &mut self.0.operands[0].packed);
        for a_micro_panel in self.0.unfinished {
            append_row_corrections::<C, T, MR>(cpu, a_micro_panels.row(a_micro_panel), len);
        }
    }
}

/// How far the packing of one operand has come, and how fast it has to go.
struct Pace {
    isa: Isa,
    /// The number of rows, of whole segments in each row, and of terms in the sum.
    count: usize,
    segments: usize,
    terms: usize,
    /// The row that is being prefetched, while the one before it is packed.
    row: usize,
    /// The segments that are done in both of those rows.
    done: usize,
    /// How many terms of the following segments have been prefetched.
    term: usize,
    /// How far the work lags behind an even pace. Each tile adds `credit_per_tile`, the number of
    /// segments in all rows and terms, and prefetching one segment of one term takes off `tiles`.
    credit: isize,
    credit_per_tile: isize,
    tiles: usize,
}

impl Pace {
    fn new<T: Real>(isa: Isa, rows: &Rows<T>, tiles: usize) -> Self {
        let (segments, terms) = (rows.len() / segment_len::<T>(isa.lanes::<T>()), rows.sum.len());
        let count = if segments > 0 { rows.count() } else { 0 };
        let credit_per_tile = if count > 0 { ((count + 1) * segments * terms) as isize } else { 0 };
        let row = usize::from(count == 0);
        Self {
            isa,
            count,
            segments,
            terms,
            row,
            done: 0,
            term: 0,
            credit: 0,
            credit_per_tile,
            tiles,
        }
    }

    #[inline(always)]
    fn has_work(&self) -> bool {
        self.row <= self.count
    }

    /// How many terms the next tile should prefetch, in the iterations that it can `spare`.
    #[inline(always)]
    fn terms_due(&mut self, spare: usize, only_if_overdue: bool) -> usize {
        self.credit += self.credit_per_tile;
        if self.credit <= 0 || spare == 0 {
            return 0;
        }
        let cost = (spare.min(self.segments - self.done) * self.tiles) as isize;
        let (reserve, mut due) = (if only_if_overdue { cost } else { 0 }, 0);
        while self.credit > reserve && self.term + due < self.terms {
            (self.credit, due) = (self.credit - cost, due + 1);
        }
        due
    }

    #[inline(always)]
    fn finish<C: Cpu, T: Real, const MR: usize, const NR_VECTORS: usize, const IS_A: bool>(
        &mut self,
        interleaved: &mut InterleavedPacking<C, T, MR, NR_VECTORS, IS_A>,
    ) {
        while self.has_work() {
            self.assign(interleaved, self.segments, self.terms - self.term);
            for index in 0..self.segments {
                interleaved.prefetch(index);
                interleaved.pack(index);
            }
        }
    }

    /// Plans a tile's work: to prefetch so many more `terms`, and to pack if they are the last.
    #[inline(always)]
    fn assign<C: Cpu, T: Real, const MR: usize, const NR_VECTORS: usize, const IS_A: bool>(
        &mut self,
        interleaved: &mut InterleavedPacking<C, T, MR, NR_VECTORS, IS_A>,
        most_iterations: usize,
        terms: usize,
    ) {
        interleaved.clear();
        if terms == 0 || !self.has_work() {
            return;
        }
        let (row, iterations) =
            (self.row, self.done..self.segments.min(self.done + most_iterations));
        if row < self.count {
            interleaved.plan_prefetching(row, iterations.clone(), self.term..self.term + terms);
        }
        self.term += terms;
        if self.term < self.terms {
            return;
        }
        (self.done, self.term) = (iterations.end, 0);
        interleaved.plan_packing(row, iterations);
        if self.done == self.segments {
            (self.row, self.done) = (row + 1, 0);
            let (rows, column) =
                (interleaved.rows(), self.segments * segment_len::<T>(T::lanes::<C>()));
            if row > 0 && column < rows.len() {
                self.isa.run(Tiled(PackRow { rows, row: row - 1, column }));
            }
        }
    }
}

#[cfg(test)]
#[allow(unsafe_code)]
mod tests {
    use itertools::iproduct;

    use super::super::layout::Side;
    use super::*;
    use crate::kernels::gemm::operands::terms::Term;
    use crate::kernels::gemm::operands::view::RawView;
    use crate::kernels::gemm::registers::tile::K_UNROLL;

    const COUNT: usize = 24;

    /// Packs a sum as A and as B. Gives the packed forms, and how many rows the tiles left
    /// unpacked.
    #[derive(Clone, Copy, Debug)]
    struct Packing {
        isa: Isa,
        terms: usize,
        len: usize,
        /// With none, each row is packed whole, without interleaving.
        tiles: Option<usize>,
        spare: usize,
    }

    impl TileTask for Packing {
        type Output = ([Vec<f64>; 2], [usize; 2]);

        fn run<C: Cpu, const MR: usize, const NR_VECTORS: usize>(self, cpu: C) -> Self::Output {
            let Self { isa, terms, len, tiles, spare } = self;
            let entries = Vec::from_iter((0..terms * COUNT * len).map(|at| (at * at % 997) as f64));
            let (all, width) =
                (RawView::of(&entries, COUNT, terms * len), NR_VECTORS * C::F64_LANES);
            let extents = [
                (COUNT / MR, MR * len.next_multiple_of(K_UNROLL)),
                (len.div_ceil(width), COUNT * width),
            ];
            let [mut a, mut b] = extents.map(|(rows, columns)| vec![0.0; rows * columns]);
            let operands = [(Side::A, &mut a), (Side::B, &mut b)].map(|(side, packed)| {
                let (rows, columns) = extents[side as usize];
                let sum = (0..terms).map(|term| {
                    // SAFETY: nobody writes the entries.
                    let block = unsafe { all.part(0..COUNT, term * len..(term + 1) * len).read() };
                    if term % 3 == 1 { Term::minus(block) } else { Term::plus(block) }
                });
                // SAFETY: the view is the buffer's only one.
                let packed = unsafe { RawView::of_mut(packed, rows, columns).write() };
                Rows { side, sum: sum.collect(), packed }
            });
            let mut packer = Packer::new(isa, operands, tiles.unwrap_or(0), false);
            let Some(tiles) = tiles else {
                for rows in &mut packer.operands {
                    (0..COUNT).for_each(|row| isa.run(Tiled(PackRow { rows, row, column: 0 })));
                }
                drop(packer);
                return ([a, b], [COUNT; 2]);
            };
            for _ in 0..tiles {
                let mut tile_packing = packer.tile_packing::<C, MR, NR_VECTORS>(cpu);
                tile_packing.assign(spare);
                iproduct!(0..spare, 0..4).for_each(|(iteration, sub_iteration)| {
                    tile_packing.advance(iteration, sub_iteration)
                });
            }
            let left = packer.paces.each_ref().map(|pace| COUNT + 1 - pace.row.max(1));
            packer.finish();
            ([a, b], left)
        }
    }

    #[test]
    fn interleaving_packs_what_whole_rows_would() {
        for (isa, terms, len) in iproduct!(Isa::available(), [1, 2, 4], [7, 16, 53, 96]) {
            let segments = Packing { isa, terms, len, tiles: None, spare: 0 };
            let (expected, _) = isa.run(Tiled(segments));
            for (tiles, spare) in iproduct!([0, 1, 10, 300].map(Some), [1, 2, 8]) {
                let packing = Packing { tiles, spare, ..segments };
                assert!(isa.run(Tiled(packing)).0 == expected, "{packing:?}");
            }
        }
    }

    #[test]
    fn terms_are_prefetched_side_by_side_only_when_tiles_are_few() {
        let due = |tiles| {
            let (isa, count, segments, terms, credit_per_tile) =
                (Isa::default(), 9, 8, 4, 10 * 8 * 4);
            let (row, done, term, credit) = (0, 0, 0, 0);
            let mut pace = Pace {
                isa,
                count,
                segments,
                terms,
                row,
                done,
                term,
                credit,
                credit_per_tile,
                tiles,
            };
            [(); 6].map(|()| pace.terms_due(segments, false))
        };
        assert_eq!([10, 20, 40, 80].map(due), [[4; 6], [2; 6], [1; 6], [1, 0, 1, 0, 1, 0]]);
    }

    #[test]
    fn a_tile_for_each_row_of_one_operand_is_enough_for_both() {
        for (isa, terms, tiles) in iproduct!(Isa::available(), [1, 2, 4], [COUNT + 1, 33, 70, 1000])
        {
            let packing = Packing { isa, terms, len: 64, tiles: Some(tiles), spare: 8 };
            let (_, left) = isa.run(Tiled(packing));
            assert!(left[0] == 0 && left[1] <= 1, "{packing:?}: {left:?}");
        }
    }
}
