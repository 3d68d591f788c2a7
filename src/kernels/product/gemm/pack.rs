//! Copies operands, summing them on the way, into the order in which the micro-kernel reads.
//!
//! Packing is bound by memory and multiplying by arithmetic, so the two are overlapped: while the
//! micro-kernel works on one panel it prefetches a row of the next, which is then packed from cache
//! between two tiles. Neither layout needs a transpose; both are moved a vector at a time.

use std::ops::Range;

use super::terms::{MAX_TERMS, Term, Terms, sum_row};
use super::tile::{TileTask, Tiled, step};
use super::view::{View, ViewMut};
use crate::simd::{CACHE_LINE, Cpu, Isa, Real, prefetch_to_write};

/// Some rows of an operand, and the place for their packed form.
pub struct Rows<'a, T> {
    pub sum: Terms<View<'a, T>>,
    pub packed: ViewMut<'a, T>,
}

impl<T: Real> Rows<'_, T> {
    fn count(&self) -> usize {
        self.sum[0].block.window().rows()
    }

    fn len(&self) -> usize {
        self.sum[0].block.window().columns()
    }
}

/// What the micro-kernel prefetches during one tile: each address advances by `stride` a step.
#[derive(Clone, Copy)]
pub struct Lookahead<const N: usize> {
    pub addresses: [*const u8; N],
    pub stride: usize,
}

impl<const N: usize> Lookahead<N> {
    #[inline(always)]
    pub fn prefetch(&self, cpu: impl Cpu, step: usize) {
        for address in self.addresses {
            cpu.prefetch(address.wrapping_add(step * self.stride));
        }
    }
}

/// The lines that a packed row will take, in runs with gaps between. The micro-kernel claims one
/// in each step, so that the row's stores need not wait for the cores that read them last.
#[derive(Default)]
pub struct Claim {
    first: *const u8,
    lines: Range<usize>,
    /// Of the lines in a run.
    log_run: u32,
    gap: usize,
}

impl Claim {
    #[inline(always)]
    pub fn prefetch(&self, step: usize) {
        if let Some(address) = self.address(step) {
            prefetch_to_write(address);
        }
    }

    #[inline(always)]
    fn address(&self, step: usize) -> Option<*const u8> {
        let line = self.lines.start + step;
        (line < self.lines.end)
            .then(|| self.first.wrapping_add(line * CACHE_LINE + (line >> self.log_run) * self.gap))
    }
}

/// Packs some rows of A and then some of B, at a pace that spreads them over a number of tiles.
pub struct Packer<'a, T> {
    isa: Isa,
    operands: [Rows<'a, T>; 2],
    /// The operand and the row that come next.
    side: usize,
    row: usize,
    /// For each operand, the tiles over which one row is fetched.
    tiles_per_row: [usize; 2],
    tiles_done: usize,
}

impl<'a, T: Real> Packer<'a, T> {
    pub fn new(isa: Isa, operands: [Rows<'a, T>; 2], tiles: usize) -> Self {
        let elements: usize = operands.iter().map(|rows| rows.count() * rows.len()).sum();
        let tiles_per_row =
            operands.each_ref().map(|rows| (tiles * rows.len() / elements.max(1)).max(1));
        let mut packer = Self { isa, operands, side: 0, row: 0, tiles_per_row, tiles_done: 0 };
        packer.skip_finished();
        packer
    }

    /// The stretch of the coming row to fetch during a tile of `steps` steps.
    #[inline(always)]
    pub fn lookahead(&self, steps: usize) -> Option<Lookahead<MAX_TERMS>> {
        let rows = self.operands.get(self.side)?;
        let stride = (rows.len() * size_of::<T>()).div_ceil(self.tiles_per_row[self.side] * steps);
        let address = |term: usize| {
            let row = rows.sum[term.min(rows.sum.len() - 1)].block.window().address(self.row, 0);
            row.cast_const().cast::<u8>().wrapping_add(self.tiles_done * steps * stride)
        };
        Some(Lookahead { addresses: std::array::from_fn(address), stride })
    }

    /// What is left to claim of the place where the coming row will go.
    #[inline(always)]
    pub fn claim<C: Cpu, const ROWS: usize, const WIDTH: usize>(&self, steps: usize) -> Claim {
        let Some(rows) = self.operands.get(self.side) else { return Claim::default() };
        let (packed, row) = (rows.packed.window(), self.row);
        let (step, width) = (step::<C, T>(), WIDTH * T::lanes::<C>());
        let (first, run, stride) = match self.side {
            0 => (packed.address(row / ROWS, row % ROWS * step), step, ROWS * step),
            _ => (packed.address(0, row * width), width, packed.stride()),
        };
        let [run, stride, len] = [run, stride, rows.len()].map(|len| len * size_of::<T>());
        let run = run.max(CACHE_LINE);
        Claim {
            first: first.cast_const().cast(),
            lines: self.tiles_done * steps..len.div_ceil(CACHE_LINE),
            log_run: (run / CACHE_LINE).ilog2(),
            gap: stride.saturating_sub(run),
        }
    }

    #[inline(always)]
    pub fn after_tile(&mut self) {
        self.tiles_done += 1;
        if self.tiles_per_row.get(self.side) == Some(&self.tiles_done) {
            self.pack_row();
        }
    }

    /// Packs all that is left.
    pub fn finish(mut self) {
        while self.side < self.operands.len() {
            self.pack_row();
        }
    }

    fn pack_row(&mut self) {
        let Rows { sum, packed } = &mut self.operands[self.side];
        self.isa.run(Tiled(PackRow { sum, packed, row: self.row, is_b: self.side == 1 }));
        (self.row, self.tiles_done) = (self.row + 1, 0);
        self.skip_finished();
    }

    fn skip_finished(&mut self) {
        while self.operands.get(self.side).is_some_and(|rows| self.row == rows.count()) {
            (self.side, self.row) = (self.side + 1, 0);
        }
    }
}

/// Each `ROWS` rows of A make a sliver: the first [`step`] of every row, then the second of every
/// row, and so on. Each `WIDTH` vectors of B's columns make a strip, stored row after row. A sliver
/// or a strip is one row of `packed`. What lies past the last row is left as it was.
struct PackRow<'a, 'm, T> {
    sum: &'a [Term<View<'m, T>>],
    packed: &'a mut ViewMut<'m, T>,
    row: usize,
    is_b: bool,
}

impl<T: Real> TileTask for PackRow<'_, '_, T> {
    type Output = ();

    #[inline(always)]
    fn run<C: Cpu, const ROWS: usize, const WIDTH: usize>(self, cpu: C) {
        let Self { sum, packed, row, is_b } = self;
        let lanes = T::lanes::<C>();
        if is_b {
            sum_row::<C, T, WIDTH>(
                cpu,
                sum,
                row,
                #[inline(always)]
                |strip, vectors| {
                    packed.row(strip)[row * WIDTH * lanes..][..WIDTH * lanes]
                        .copy_from_slice(bytemuck::cast_slice(&vectors))
                },
            );
        } else if step::<C, T>() >= WIDTH * lanes {
            pack_into_sliver::<C, T, ROWS, WIDTH>(cpu, sum, row, packed.row(row / ROWS));
        } else {
            pack_into_sliver::<C, T, ROWS, 1>(cpu, sum, row, packed.row(row / ROWS));
        }
    }
}

/// Moves `W` vectors at a time, which divide a step.
#[inline(always)]
fn pack_into_sliver<C: Cpu, T: Real, const ROWS: usize, const W: usize>(
    cpu: C,
    sum: &[Term<View<T>>],
    row: usize,
    sliver: &mut [T],
) {
    let (step, width) = (step::<C, T>(), W * T::lanes::<C>());
    let runs: &mut [[T::Vector<C>; W]] = bytemuck::cast_slice_mut(&mut sliver[row % ROWS * step..]);
    let in_step = step / width;
    sum_row::<C, T, W>(
        cpu,
        sum,
        row,
        #[inline(always)]
        |index, vectors| runs[index / in_step * ROWS * in_step + index % in_step] = vectors,
    );
}

#[cfg(test)]
#[allow(unsafe_code)]
mod tests {
    use itertools::{Itertools, iproduct};

    use super::super::view::Window;
    use super::*;

    /// Gives the lines claimed for the third row of A or of B, and those that packing it writes.
    struct ThirdRow {
        side: usize,
    }

    impl TileTask for ThirdRow {
        type Output = [Vec<usize>; 2];

        fn run<C: Cpu, const ROWS: usize, const WIDTH: usize>(self, cpu: C) -> Self::Output {
            let (ones, mut buffer) = (vec![1.0; 3 * 128], vec![0.0; 32 * 1024]);
            let (start, per_line) = (buffer.as_ptr().addr(), CACHE_LINE / size_of::<f64>());
            // SAFETY: there is one thread, and only one operand is packed.
            let (source, to) = unsafe {
                let to = Window::of_mut(&mut buffer, 32, 1024);
                (Window::of(&ones, 3, 128).read(), [to.write(), to.part(0..0, 0..0).write()])
            };
            let mut operands =
                to.map(|packed| Rows { sum: Terms::from_iter([Term::plus(source)]), packed });
            operands.swap(0, self.side);
            let mut packer = Packer::new(Isa::default(), operands, 0);
            (packer.side, packer.row) = (self.side, 2);
            let claimed = (0..4).flat_map(|tile| {
                packer.tiles_done = tile;
                let claim = packer.claim::<C, ROWS, WIDTH>(5);
                (0..5).filter_map(move |step| claim.address(step))
            });
            let claimed = claimed.map(|address| (address.addr() - start) / CACHE_LINE).collect();
            let Rows { sum, packed } = &mut packer.operands[self.side];
            PackRow { sum, packed, row: 2, is_b: self.side == 1 }.run::<C, ROWS, WIDTH>(cpu);
            drop(packer);
            [claimed, buffer.chunks(per_line).positions(|line| line.contains(&1.0)).collect()]
        }
    }

    #[test]
    fn a_claim_takes_the_lines_of_its_row_and_no_others() {
        // Scalar strips are half a line wide, so their rows take twice as many.
        for (isa, side) in iproduct!(Isa::available(), 0..2) {
            let [claimed, written] = isa.run(Tiled(ThirdRow { side }));
            assert!(claimed.len() == 16 && written.starts_with(&claimed), "{isa:?}: {claimed:?}");
        }
    }
}
