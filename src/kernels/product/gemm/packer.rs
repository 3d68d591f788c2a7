//! Spreads the packing of the next panel over the tiles of this one.

use super::chore::Chore;
use super::pack::{PackRow, Rows, Side};
use super::tile::{STEP, TileTask, Tiled};
use crate::simd::{Cpu, Isa, Real};

/// Deals some rows of A and some of B to a number of tiles, as chores.
pub struct Packer<'a, T>([Operand<'a, T>; 2]);

impl<'a, T: Real> Packer<'a, T> {
    pub fn new(isa: Isa, operands: [Rows<'a, T>; 2], tiles: usize) -> Self {
        Self(operands.map(|rows| Operand { isa, rows, row: 0, done: 0, tiles, credit: 0 }))
    }

    /// For every tile, with the steps that it can `spare`. The tile must carry them out.
    #[inline(always)]
    pub fn chores<C: Cpu, const ROWS: usize, const WIDTH: usize>(
        &mut self,
        cpu: C,
        spare: usize,
    ) -> [Chore<'_, C, T, ROWS, WIDTH>; 2] {
        let [a, b] = &mut self.0;
        let for_a = a.chore(cpu, spare, false);
        // Two chores at once ask the most of memory.
        let for_b = b.chore(cpu, spare, !for_a.is_idle());
        [for_a, for_b]
    }

    /// Packs all that is left.
    pub fn finish(self) {
        self.0[0].isa.run(Tiled(Finish(self)));
    }
}

/// Does the remaining chores with no tiles between them.
struct Finish<'a, T>(Packer<'a, T>);

impl<T: Real> TileTask for Finish<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<C: Cpu, const ROWS: usize, const WIDTH: usize>(self, cpu: C) {
        let Packer([mut a, mut b]) = self.0;
        let steps = a.rows.len().max(b.rows.len()) / STEP;
        while a.has_chores() || b.has_chores() {
            let mut for_a = a.next_chore::<C, ROWS, WIDTH>(cpu, steps).on(Side::A);
            let mut for_b = b.next_chore::<C, ROWS, WIDTH>(cpu, steps).on(Side::B);
            for index in 0..steps {
                for_a.advance(index);
                for_b.advance(index);
            }
        }
        for mut operand in [a, b].into_iter().filter(|operand| operand.rows.len() < STEP) {
            (0..operand.rows.count()).for_each(|row| operand.pack_from(row, 0));
        }
    }
}

struct Operand<'a, T> {
    isa: Isa,
    rows: Rows<'a, T>,
    /// The row that is being fetched, while the one before it is packed; and the steps done of both.
    row: usize,
    done: usize,
    tiles: usize,
    /// Each tile earns the steps of all chores, and a chore spends `tiles` for each of its own.
    credit: isize,
}

impl<T: Real> Operand<'_, T> {
    #[inline(always)]
    fn chore<C: Cpu, const ROWS: usize, const WIDTH: usize>(
        &mut self,
        cpu: C,
        spare: usize,
        only_if_overdue: bool,
    ) -> Chore<'_, C, T, ROWS, WIDTH> {
        let whole = self.rows.len() / STEP;
        let cost = (spare.min(whole - self.done) * self.tiles) as isize;
        self.credit += ((self.rows.count() + 1) * whole) as isize;
        if self.credit <= if only_if_overdue { cost } else { 0 } || spare == 0 {
            return Chore::idle(cpu);
        }
        self.credit -= cost;
        self.next_chore(cpu, spare)
    }

    #[inline(always)]
    fn has_chores(&self) -> bool {
        self.row <= self.rows.count() && self.rows.count() > 0 && self.rows.len() >= STEP
    }

    #[inline(always)]
    fn next_chore<C: Cpu, const ROWS: usize, const WIDTH: usize>(
        &mut self,
        cpu: C,
        most_steps: usize,
    ) -> Chore<'_, C, T, ROWS, WIDTH> {
        if !self.has_chores() {
            return Chore::idle(cpu);
        }
        let (row, whole) = (self.row, self.rows.len() / STEP);
        let steps = self.done..whole.min(self.done + most_steps);
        self.done = steps.end;
        if steps.end == whole {
            (self.row, self.done) = (row + 1, 0);
            if row > 0 && whole * STEP < self.rows.len() {
                self.pack_from(row - 1, whole * STEP);
            }
        }
        Chore::new(cpu, &mut self.rows, row, steps)
    }

    fn pack_from(&mut self, row: usize, column: usize) {
        self.isa.run(Tiled(PackRow { rows: &mut self.rows, row, column }));
    }
}

#[cfg(test)]
#[allow(unsafe_code)]
mod tests {
    use itertools::iproduct;

    use super::super::terms::Term;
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
            let mut packer = Packer::new(isa, operands, tiles.unwrap_or(0));
            let Some(tiles) = tiles else {
                for (side, row) in iproduct!(0..2, 0..COUNT) {
                    packer.0[side].pack_from(row, 0);
                }
                drop(packer);
                return ([a, b], [COUNT; 2]);
            };
            for _ in 0..tiles {
                for mut chore in packer.chores::<C, ROWS, WIDTH>(cpu, spare) {
                    (0..spare).for_each(|step| chore.advance(step));
                }
            }
            let left = packer.0.each_ref().map(|operand| COUNT + 1 - operand.row.max(1));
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
    fn a_tile_for_each_row_of_one_operand_is_enough_for_both() {
        for (isa, tiles) in iproduct!(Isa::available(), [COUNT + 1, 33, 70, 1000]) {
            let packing = Packing { isa, terms: 2, len: 64, tiles: Some(tiles), spare: 4 };
            let (_, left) = isa.run(Tiled(packing));
            assert!(left[0] == 0 && left[1] <= 1, "{packing:?}: {left:?}");
        }
    }
}
