//! One thread's block of sparse rows.

use std::ops::Range;

use super::board::Board;
use super::dependencies::Dependencies;
use super::equations::{Equations, RightHandSide};
use super::squares::Squares;
use crate::Result;
use crate::affinity::Worker;
use crate::data::memory::Census;
use crate::data::{Buffer, Csr, SharedF64};
use crate::error::require;
use crate::kernels::shared::ranges::steps;
use crate::simd::{Cpu, Isa, Lanes, Task};

/// Rows whose products are formed before they are relaxed.
const BATCH: usize = 32;
/// Shorter rows are faster without vectors, which have to be filled lane by lane and summed.
const SHORTEST_SIMD_ROW: usize = 32;
/// Short rows keep too few loads in flight for the hardware prefetcher alone.
const ENTRIES_AHEAD: usize = 128;
const WIDEST_VECTOR: usize = 8;

/// A copy of some rows of a [`Csr`] on their thread's pages, less the diagonal, which
/// the equations hold anyway.
pub struct SparseRows {
    isa: Isa,
    pub rows: Range<usize>,
    starts: Buffer<u32>,
    columns: Buffer<u32>,
    values: Buffer<f64>,
    pub equations: Equations,
    dependencies: Dependencies,
}

impl SparseRows {
    pub fn new(
        isa: Isa,
        matrix: &Csr,
        rows: Range<usize>,
        rhs: &RightHandSide,
        dependencies: Dependencies,
    ) -> Result<Self> {
        let len = matrix.nonzeros_before(rows.end) - matrix.nonzeros_before(rows.start);
        require!(
            len <= u32::MAX as usize,
            "one thread would hold {len} non-zeros, more than {}; use more threads",
            u32::MAX
        );
        let (mut starts, mut columns, mut values) =
            (Buffer::touched(rows.len() + 1)?, Buffer::zeroed(len)?, Buffer::zeroed(len)?);
        let mut diagonal = Vec::with_capacity(rows.len());
        for (local, row) in rows.clone().enumerate() {
            let (mut end, mut on_diagonal) = (starts[local] as usize, 0.0);
            for (&column, &value) in matrix.row(row).0.iter().zip(matrix.row(row).1) {
                if column as usize == row {
                    on_diagonal = value;
                } else {
                    (columns[end], values[end]) = (column, value);
                    end += 1;
                }
            }
            starts[local + 1] = end as u32;
            diagonal.push((row, on_diagonal));
        }
        Ok(Self {
            isa,
            rows,
            starts,
            columns,
            values,
            equations: Equations::new(rhs, &diagonal)?,
            dependencies,
        })
    }

    pub fn list_pages(&self, census: &mut Census, thread: usize) {
        census.own(thread, &self.starts);
        census.own(thread, &self.columns);
        census.own(thread, &self.values);
    }

    /// Sweeps from whatever `old` holds, and returns these rows' squared residual.
    pub fn sweep(&self, old: &[SharedF64], new: &[SharedF64]) -> Squares {
        self.sweep_runs(std::slice::from_ref(&self.rows), old, new)
    }

    pub fn sweep_runs(
        &self,
        runs: &[Range<usize>],
        old: &[SharedF64],
        new: &[SharedF64],
    ) -> Squares {
        self.isa.run(Sweep { part: self, runs, old, new })
    }

    /// Sweep `k`: first the rows that concern no other thread, then the rest, once the threads
    /// that they read have written xᵏ and the threads that read them have finished with xᵏ⁻¹.
    pub fn sweep_when_ready(&self, worker: &Worker, board: &Board, k: u64) -> Squares {
        let Dependencies { inner_rows, border_rows, neighbours } = &self.dependencies;
        let sweep = |runs| self.sweep_runs(runs, board.iterate(k), board.iterate(k + 1));
        let squares = sweep(inner_rows);
        for &neighbour in neighbours {
            board.await_ready(worker, neighbour, k);
        }
        squares + sweep(border_rows)
    }
}

struct Sweep<'a> {
    part: &'a SparseRows,
    runs: &'a [Range<usize>],
    old: &'a [SharedF64],
    new: &'a [SharedF64],
}

impl Task for Sweep<'_> {
    type Output = Squares;

    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) -> Squares {
        let Self { part, runs, old, new } = self;
        let (starts, columns, values) = (&part.starts[..], &part.columns[..], &part.values[..]);
        let (mut products, mut squares) = ([0.0; BATCH], Squares::default());
        for run in runs {
            for rows in steps(run.clone(), BATCH) {
                let local = rows.start - part.rows.start;
                for (product, ends) in
                    products.iter_mut().zip(starts[local..=local + rows.len()].windows(2))
                {
                    let entries = ends[0] as usize..ends[1] as usize;
                    *product = row_times(cpu, &columns[entries.clone()], &values[entries], old);
                }
                squares +=
                    part.equations.relax::<true>(local, &products, &old[rows.clone()], &new[rows]);
            }
        }
        squares
    }
}

#[inline(always)]
fn row_times<C: Cpu>(cpu: C, mut columns: &[u32], mut values: &[f64], x: &[SharedF64]) -> f64 {
    cpu.prefetch(values.as_ptr().wrapping_add(ENTRIES_AHEAD));
    cpu.prefetch(columns.as_ptr().wrapping_add(ENTRIES_AHEAD));
    let mut sum = 0.0;
    if values.len() >= SHORTEST_SIMD_ROW {
        let lanes = f64::lanes::<C>();
        let (column_chunks, value_chunks) =
            (columns.chunks_exact(lanes), values.chunks_exact(lanes));
        (columns, values) = (column_chunks.remainder(), value_chunks.remainder());
        let mut sums = f64::splat(cpu, 0.0);
        for (columns, values) in column_chunks.zip(value_chunks) {
            let mut gathered = [0.0; WIDEST_VECTOR];
            for (lane, &column) in gathered.iter_mut().zip(columns) {
                *lane = x[column as usize].get();
            }
            sums = f64::fma(cpu, f64::load::<C>(values), f64::load::<C>(&gathered), sums);
        }
        sum = f64::total(cpu, sums);
    }
    for (&column, value) in columns.iter().zip(values) {
        sum += value * x[column as usize].get();
    }
    sum
}
