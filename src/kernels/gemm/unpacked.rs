//! Products that would not repay packing: B is small, or it or A is used only a few times.
//!
//! Register tiles are formed straight from the operands' rows.
#![allow(unsafe_code)]

use std::ops::Range;

use super::dot::Dot;
use super::operands::shape::Shape;
use super::operands::view::{RawView, View, ViewMut};
use super::registers::tile::{TileTask, Tiled, tile_size};
use crate::Result;
use crate::affinity::{Team, share, touches};
use crate::data::Matrix;
use crate::kernels::shared::ranges::steps;
use crate::simd::{Cpu, Isa, Real};

/// The most bytes of a B that stays near enough for each row of tiles to read it where it lies.
const SMALL_B: usize = 160 << 10;
/// A side up to this is thin.
const THIN: usize = 8;
/// The rows of B that a tile takes at once: of a small one, and of one that streams from memory.
const KC: [usize; 2] = [256, 8];
/// The bytes by which a streaming row is prefetched.
const AHEAD: usize = 512;
/// The least work that repays one more thread, in bytes of the elements multiplied.
const WORK_PER_THREAD: usize = 300_000;

#[derive(Clone, Copy)]
pub struct Unpacked {
    isa: Isa,
    kc: usize,
    /// Whether threads share out the columns of C, and not its rows; and in what units.
    by_columns: bool,
    unit: usize,
    /// Those that take part.
    pub threads: usize,
}

impl Unpacked {
    /// `None` where packing pays.
    pub fn new<T: Real>(isa: Isa, Shape { m, k, n }: Shape, threads: usize) -> Option<Self> {
        let (mr, nr) = tile_size::<T>(isa);
        let is_small = k.saturating_mul(n) <= SMALL_B / size_of::<T>();
        let by_columns = m <= THIN && n > nr;
        let (unit, units) = if by_columns { (nr, n.div_ceil(nr)) } else { (mr, m.div_ceil(mr)) };
        // An entry that is used once costs its load.
        let work = [k, n.max(4), size_of::<T>()].into_iter().fold(m.max(4), usize::saturating_mul);
        let threads = (work / WORK_PER_THREAD).clamp(1, threads.min(units));
        let kc = KC[usize::from(by_columns && !is_small)];
        (is_small || m.min(n) <= THIN).then_some(Self { isa, kc, by_columns, unit, threads })
    }

    /// Sets `c` to `a·b`. A product for one thread is formed by the caller.
    pub fn run<T: Real>(
        self,
        team: &Team,
        [a, b]: [&Matrix<T>; 2],
        c: &mut Matrix<T>,
    ) -> Result<()> {
        let (m, k, n) = (a.rows(), a.columns(), b.columns());
        let c = RawView::of_mut(c.as_mut_slice(), m, n);
        let work = |thread: usize| {
            let own = |len: usize| {
                let units = share(len.div_ceil(self.unit), self.threads, thread);
                units.start * self.unit..len.min(units.end * self.unit)
            };
            let [rows, columns] = if self.by_columns { [0..m, own(n)] } else { [own(m), 0..n] };
            // SAFETY: each thread has its own part of C, which is borrowed mutably.
            let mut c = unsafe { c.part(rows.clone(), columns.clone()).write() };
            if n == 1 {
                let sums = c.column();
                sums.fill(T::zero());
                let (vectors, sums) = ([b.as_slice()], [sums]);
                return self.isa.run(Dot {
                    matrix: a,
                    rows,
                    columns: 0..k,
                    vectors,
                    sums,
                    backwards: false,
                });
            }
            let a = View::of(a.as_slice(), m, k).part(rows, 0..k);
            let b = View::of(b.as_slice(), k, n).part(0..k, columns);
            touches(|log| {
                [(a.raw(), false), (b.raw(), false), (c.raw(), true)]
                    .iter()
                    .for_each(|(view, is_write)| view.log(log, *is_write))
            });
            self.isa.run(Tiled(Tiles { a, b, c, kc: self.kc }));
        };
        if self.threads == 1 {
            work(0);
        } else {
            team.region(|worker| {
                if worker.index() < self.threads {
                    work(worker.index())
                }
            })?;
        }
        Ok(())
    }
}

/// One thread's part.
struct Tiles<'a, T> {
    a: View<'a, T>,
    b: View<'a, T>,
    c: ViewMut<'a, T>,
    kc: usize,
}

impl<T: Real> TileTask for Tiles<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<C: Cpu, const MR: usize, const NR_VECTORS: usize>(mut self, cpu: C) {
        let (m, mut top) = (self.a.raw().rows(), 0);
        while top + MR <= m {
            top += self.row_of_tiles::<C, MR, NR_VECTORS>(cpu, top);
        }
        while top < m {
            top += match m - top {
                1 => self.row_of_tiles::<C, 1, NR_VECTORS>(cpu, top),
                2 | 3 => self.row_of_tiles::<C, 2, NR_VECTORS>(cpu, top),
                _ => self.row_of_tiles::<C, 4, NR_VECTORS>(cpu, top),
            };
        }
    }
}

impl<T: Real> Tiles<'_, T> {
    /// Returns `ROWS`.
    #[inline(always)]
    fn row_of_tiles<C: Cpu, const ROWS: usize, const NR_VECTORS: usize>(
        &mut self,
        cpu: C,
        top: usize,
    ) -> usize {
        let (k, n, lanes) = (self.b.raw().rows(), self.b.raw().columns(), T::lanes::<C>());
        for ks in steps(0..k, self.kc) {
            let mut left = 0;
            while left < n {
                // Two narrower tiles beat a full one and a lone vector.
                left += match (n - left).div_ceil(lanes) {
                    1 => self.tile::<C, ROWS, 1>(cpu, [top, left], ks.clone()),
                    vectors
                        if vectors < NR_VECTORS
                            || (NR_VECTORS > 2 && vectors == NR_VECTORS + 1) =>
                    {
                        self.tile::<C, ROWS, 2>(cpu, [top, left], ks.clone())
                    }
                    _ => self.tile::<C, ROWS, NR_VECTORS>(cpu, [top, left], ks.clone()),
                };
            }
        }
        ROWS
    }

    /// Adds these values of k to a tile, whose last vector may be cut short. Returns its width.
    #[inline(always)]
    fn tile<C: Cpu, const ROWS: usize, const VECTORS: usize>(
        &mut self,
        cpu: C,
        [top, left]: [usize; 2],
        ks: Range<usize>,
    ) -> usize {
        let (lanes, zero) = (T::lanes::<C>(), T::splat(cpu, T::zero()));
        let last = (self.b.raw().columns() - left - (VECTORS - 1) * lanes).min(lanes);
        let columns = left..left + (VECTORS - 1) * lanes + last;
        let (b, mut rows) = (self.b.part(ks.clone(), columns.clone()), [&[][..]; ROWS]);
        for (index, row) in rows.iter_mut().enumerate() {
            *row = &self.a.row(top + index)[ks.start..][..ks.len()];
        }
        let mut sums = [[zero; VECTORS]; ROWS];
        for k in 0..ks.len() {
            if self.kc == KC[1] {
                cpu.prefetch_run(b.row(k).as_ptr().wrapping_byte_add(AHEAD), VECTORS * lanes);
            }
            let b = load::<C, T, VECTORS>(cpu, b.row(k), last);
            for (sums, row) in sums.iter_mut().zip(rows) {
                let a = T::splat(cpu, row[k]);
                for (sum, b) in sums.iter_mut().zip(b) {
                    *sum = T::fma(cpu, a, b, *sum);
                }
            }
        }
        for (index, mut sums) in sums.into_iter().enumerate() {
            let row = &mut self.c.row(top + index)[columns.clone()];
            if ks.start > 0 {
                for (sum, earlier) in sums.iter_mut().zip(load::<C, T, VECTORS>(cpu, row, last)) {
                    *sum = T::vadd(cpu, *sum, earlier);
                }
            }
            for (at, &sum) in sums[..VECTORS - 1].iter().enumerate() {
                T::store::<C>(&mut row[at * lanes..], sum);
            }
            match &mut row[(VECTORS - 1) * lanes..][..last] {
                whole if last == lanes => T::store::<C>(whole, sums[VECTORS - 1]),
                part => T::store_partial(cpu, part, sums[VECTORS - 1]),
            }
        }
        columns.len()
    }
}

/// The vectors of a tile's row, with so many lanes in the `last`.
#[inline(always)]
fn load<C: Cpu, T: Real, const VECTORS: usize>(
    cpu: C,
    row: &[T],
    last: usize,
) -> [T::Vector<C>; VECTORS] {
    let lanes = T::lanes::<C>();
    let mut vectors = [T::load_partial(cpu, &row[(VECTORS - 1) * lanes..][..last]); VECTORS];
    for (at, vector) in vectors[..VECTORS - 1].iter_mut().enumerate() {
        *vector = T::load::<C>(&row[at * lanes..]);
    }
    vectors
}

#[cfg(test)]
mod tests {
    use itertools::iproduct;

    use super::*;
    use crate::affinity::Placement;

    fn check<T: Real>(team: &Team, isa: Isa, [m, k, n]: [usize; 3]) {
        let entry = |row: usize, column: usize| ((row * 7 + column * 3) % 11) as f64 - 5.0;
        let matrix = |rows, columns| {
            let fill = |row, entries: &mut [T]| {
                (0..columns).for_each(|at| entries[at] = T::narrow(entry(row, at)))
            };
            Matrix::from_rows(team, rows, columns, fill).unwrap()
        };
        let (a, b, mut c) = (matrix(m, k), matrix(k, n), matrix(m, n));
        Unpacked::new::<T>(isa, Shape { m, k, n }, 3).unwrap().run(team, [&a, &b], &mut c).unwrap();
        for (row, column) in iproduct!(0..m, 0..n) {
            let expected: f64 = (0..k).map(|at| entry(row, at) * entry(at, column)).sum();
            assert_eq!(c[(row, column)].into(), expected, "{isa}: {m}×{k}×{n}");
        }
    }

    #[test]
    fn every_edge_of_a_tile_and_every_thin_shape_is_exact() {
        let team = Team::new(&Placement::unpinned(3)).unwrap();
        let small = (1..=70).map(|n| [1 + n % 17, 1 + n % 5, n]);
        let thin = [[1, 301, 203], [7, 150, 301], [303, 301, 1], [40, 6001, 7], [67, 70, 61]];
        for (isa, shape) in iproduct!(Isa::available(), Vec::from_iter(small.chain(thin))) {
            check::<f64>(&team, isa, shape);
            check::<f32>(&team, isa, shape);
        }
    }
}
