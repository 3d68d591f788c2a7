//! Spreads the packing of the next panel over the tiles of this one.
//!
//! Where there are tiles enough, each fetches one term of a row, and the last of them packs the row
//! before. Four terms fetched side by side cost about twice as much, however slowly they go.

use std::ops::Range;

use super::chore::{Chore, bite};
use super::pack::{PackRow, Rows};
use super::pairs::append_surplus;
use super::tile::{TileTask, Tiled};
use crate::simd::{Cpu, Isa, Real};

/// Deals some rows of A and some of B to a number of tiles, as chores.
pub struct Packer<'m, T> {
    operands: [Rows<'m, T>; 2],
    paces: [Pace; 2],
    /// The slivers that still lack the surplus for Winograd's inner product.
    unfinished: Range<usize>,
}

impl<'m, T: Real> Packer<'m, T> {
    pub fn new(isa: Isa, operands: [Rows<'m, T>; 2], tiles: usize, pairs: bool) -> Self {
        let paces = operands.each_ref().map(|rows| Pace::new(isa, rows, tiles));
        let slivers = if pairs { operands[0].packed.window().rows() } else { 0 };
        Self { operands, paces, unfinished: 0..slivers }
    }

    #[inline(always)]
    pub fn chores<C: Cpu, const ROWS: usize, const WIDTH: usize>(
        &mut self,
        cpu: C,
    ) -> Chores<'_, 'm, C, T, ROWS, WIDTH> {
        let Self { operands: [a, b], paces, unfinished } = self;
        Chores { for_a: Chore::new(cpu, a), for_b: Chore::new(cpu, b), paces, unfinished }
    }

    /// Packs all that is left.
    pub fn finish(self) {
        self.paces[0].isa.run(Tiled(Finish(self)));
    }
}

/// Those of the tile in progress.
pub struct Chores<'a, 'm, C, T, const ROWS: usize, const WIDTH: usize> {
    for_a: Chore<'a, 'm, C, T, ROWS, WIDTH, true>,
    for_b: Chore<'a, 'm, C, T, ROWS, WIDTH, false>,
    paces: &'a mut [Pace; 2],
    unfinished: &'a mut Range<usize>,
}

impl<C: Cpu, T: Real, const ROWS: usize, const WIDTH: usize> Chores<'_, '_, C, T, ROWS, WIDTH> {
    /// For every tile, with the steps that it can `spare`. The tile must carry them out.
    #[inline(always)]
    pub fn deal(&mut self, spare: usize) {
        let [a, b] = self.paces;
        let for_a = a.terms_due(spare, false);
        a.deal(&mut self.for_a, spare, for_a);
        // Two chores at once ask the most of memory.
        let for_b = b.terms_due(spare, for_a > 0);
        b.deal(&mut self.for_b, spare, for_b);
    }

    /// Between tiles: gives their surplus to the slivers that are now packed, and still in cache.
    #[inline(always)]
    pub fn append_surpluses(&mut self, cpu: C) {
        let (rows, packed) = (self.for_a.rows(), self.paces[0].row.saturating_sub(1) / ROWS);
        for sliver in self.unfinished.start..packed.min(self.unfinished.end) {
            let len = rows.len();
            append_surplus::<C, T, ROWS>(cpu, rows.packed.row(sliver), len);
            self.unfinished.start += 1;
        }
    }

    /// Does the share of one `quarter` of the tile's step with this `index`.
    #[inline(always)]
    pub fn advance(&mut self, index: usize, quarter: usize) {
        match quarter {
            0 => self.for_a.fetch(index),
            1 => self.for_a.pack(index),
            2 => self.for_b.fetch(index),
            _ => self.for_b.pack(index),
        }
    }
}

/// Does the remaining chores with no tiles between them.
struct Finish<'m, T>(Packer<'m, T>);

impl<T: Real> TileTask for Finish<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<C: Cpu, const ROWS: usize, const WIDTH: usize>(mut self, cpu: C) {
        let Chores { mut for_a, mut for_b, paces: [a, b], .. } =
            self.0.chores::<C, ROWS, WIDTH>(cpu);
        // Side by side they are slower.
        b.finish(&mut for_b);
        a.finish(&mut for_a);
        let (isa, bite) = (a.isa, bite::<T>(T::lanes::<C>()));
        for rows in self.0.operands.iter_mut().filter(|rows| rows.len() < bite) {
            (0..rows.count()).for_each(|row| isa.run(Tiled(PackRow { rows, row, column: 0 })));
        }
        let (len, slivers) = (self.0.operands[0].len(), &mut self.0.operands[0].packed);
        for sliver in self.0.unfinished {
            append_surplus::<C, T, ROWS>(cpu, slivers.row(sliver), len);
        }
    }
}

/// How far an operand has come.
struct Pace {
    isa: Isa,
    /// The number of rows, of whole steps in each, and of terms.
    count: usize,
    whole: usize,
    terms: usize,
    /// The row that is being fetched, while the one before it is packed; the steps done of both; and
    /// the terms fetched of the steps that follow.
    row: usize,
    done: usize,
    term: usize,
    /// Each tile earns the steps of all rows in all terms, and fetching spends `tiles` for each.
    credit: isize,
    wage: isize,
    tiles: usize,
}

impl Pace {
    fn new<T: Real>(isa: Isa, rows: &Rows<T>, tiles: usize) -> Self {
        let (whole, terms) = (rows.len() / bite::<T>(isa.lanes::<T>()), rows.sum.len());
        let count = if whole > 0 { rows.count() } else { 0 };
        let wage = if count > 0 { ((count + 1) * whole * terms) as isize } else { 0 };
        let row = usize::from(count == 0);
        Self { isa, count, whole, terms, row, done: 0, term: 0, credit: 0, wage, tiles }
    }

    #[inline(always)]
    fn has_chores(&self) -> bool {
        self.row <= self.count
    }

    /// How many terms the next tile should fetch.
    #[inline(always)]
    fn terms_due(&mut self, spare: usize, only_if_overdue: bool) -> usize {
        self.credit += self.wage;
        if self.credit <= 0 || spare == 0 {
            return 0;
        }
        let cost = (spare.min(self.whole - self.done) * self.tiles) as isize;
        let (reserve, mut due) = (if only_if_overdue { cost } else { 0 }, 0);
        while self.credit > reserve && self.term + due < self.terms {
            (self.credit, due) = (self.credit - cost, due + 1);
        }
        due
    }

    #[inline(always)]
    fn finish<C: Cpu, T: Real, const ROWS: usize, const WIDTH: usize, const IS_A: bool>(
        &mut self,
        chore: &mut Chore<C, T, ROWS, WIDTH, IS_A>,
    ) {
        while self.has_chores() {
            self.deal(chore, self.whole, self.terms - self.term);
            for index in 0..self.whole {
                chore.fetch(index);
                chore.pack(index);
            }
        }
    }

    /// Has the `chore` fetch so many more `terms`, and pack if they are the last.
    #[inline(always)]
    fn deal<C: Cpu, T: Real, const ROWS: usize, const WIDTH: usize, const IS_A: bool>(
        &mut self,
        chore: &mut Chore<C, T, ROWS, WIDTH, IS_A>,
        most_steps: usize,
        terms: usize,
    ) {
        chore.clear();
        if terms == 0 || !self.has_chores() {
            return;
        }
        let (row, steps) = (self.row, self.done..self.whole.min(self.done + most_steps));
        if row < self.count {
            chore.plan_fetching(row, steps.clone(), self.term..self.term + terms);
        }
        self.term += terms;
        if self.term < self.terms {
            return;
        }
        (self.done, self.term) = (steps.end, 0);
        chore.plan_packing(row, steps);
        if self.done == self.whole {
            (self.row, self.done) = (row + 1, 0);
            let (rows, column) = (chore.rows(), self.whole * bite::<T>(T::lanes::<C>()));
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

    use super::super::pack::Side;
    use super::super::terms::Term;
    use super::super::tile::STEP;
    use super::super::view::Window;
    use super::*;

    const COUNT: usize = 24;

    /// Packs a sum as A and as B. Gives the packed forms, and the rows that no chore finished.
    #[derive(Clone, Copy, Debug)]
    struct Packing {
        isa: Isa,
        terms: usize,
        len: usize,
        /// With none, each row is packed whole and without chores.
        tiles: Option<usize>,
        spare: usize,
    }

    impl TileTask for Packing {
        type Output = ([Vec<f64>; 2], [usize; 2]);

        fn run<C: Cpu, const ROWS: usize, const WIDTH: usize>(self, cpu: C) -> Self::Output {
            let Self { isa, terms, len, tiles, spare } = self;
            let entries = Vec::from_iter((0..terms * COUNT * len).map(|at| (at * at % 997) as f64));
            let (all, width) = (Window::of(&entries, COUNT, terms * len), WIDTH * C::F64_LANES);
            let extents = [
                (COUNT / ROWS, ROWS * len.next_multiple_of(STEP)),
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
                let packed = unsafe { Window::of_mut(packed, rows, columns).write() };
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
                let mut chores = packer.chores::<C, ROWS, WIDTH>(cpu);
                chores.deal(spare);
                iproduct!(0..spare, 0..4).for_each(|(step, quarter)| chores.advance(step, quarter));
            }
            let left = packer.paces.each_ref().map(|pace| COUNT + 1 - pace.row.max(1));
            packer.finish();
            ([a, b], left)
        }
    }

    #[test]
    fn chores_pack_what_whole_rows_would() {
        for (isa, terms, len) in iproduct!(Isa::available(), [1, 2, 4], [7, 16, 53, 96]) {
            let whole = Packing { isa, terms, len, tiles: None, spare: 0 };
            let (expected, _) = isa.run(Tiled(whole));
            for (tiles, spare) in iproduct!([0, 1, 10, 300].map(Some), [1, 2, 8]) {
                let packing = Packing { tiles, spare, ..whole };
                assert!(isa.run(Tiled(packing)).0 == expected, "{packing:?}");
            }
        }
    }

    #[test]
    fn terms_are_fetched_side_by_side_only_when_tiles_are_few() {
        let due = |tiles| {
            let (isa, count, whole, terms, wage) = (Isa::default(), 9, 8, 4, 10 * 8 * 4);
            let (row, done, term, credit) = (0, 0, 0, 0);
            let mut pace = Pace { isa, count, whole, terms, row, done, term, credit, wage, tiles };
            [(); 6].map(|()| pace.terms_due(whole, false))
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
