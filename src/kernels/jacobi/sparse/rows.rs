//! One thread's block of sparse rows.
#![allow(unsafe_code)]

use std::ops::Range;

use itertools::Itertools;

use super::partition::Dependencies;
use super::sell::Slices;
use super::sweep::{Source, Sweep};
use crate::Result;
use crate::affinity::{Touches, Worker, touches};
use crate::data::{Csr, SharedF64};
use crate::kernels::jacobi::convergence::Squares;
use crate::kernels::jacobi::equations::{Equations, SLICE};
use crate::kernels::jacobi::shared_state::SharedState;
use crate::kernels::shared::ranges::steps;
use crate::simd::Isa;

/// Virtual time sees the lists and the vectors advance together, in steps of so many slices.
const LOGGED_SLICES: usize = 256;
/// A sweep moves b, the diagonal, and the old and the new x, besides the matrix.
const BYTES_PER_ROW: usize = 4 * size_of::<f64>();

/// A copy of some rows of a [`Csr`] on their thread's pages.
pub struct SparseRows {
    isa: Isa,
    pub rows: Range<usize>,
    pub matrix: Box<Slices>,
    pub equations: Equations,
    pub dependencies: Dependencies,
}

impl SparseRows {
    pub fn new(
        isa: Isa,
        matrix: &Csr,
        rows: Range<usize>,
        rhs: &[f64],
        dependencies: Dependencies,
    ) -> Result<Self> {
        let diagonal = Vec::from_iter(rows.clone().map(|row| (row, matrix.diagonal(row))));
        let equations = Equations::new(rhs, &diagonal)?;
        Ok(Self {
            isa,
            matrix: Box::new(Slices::new(matrix, rows.clone())?),
            rows,
            equations,
            dependencies,
        })
    }

    /// What one sweep reads and writes.
    pub fn bytes(&self) -> usize {
        self.matrix.bytes() + BYTES_PER_ROW * self.rows.len()
    }

    /// Sweeps all rows, and returns their squared residual.
    ///
    /// # Safety
    /// As for [`sweep_slices`](Self::sweep_slices).
    pub unsafe fn sweep(&self, old: &[SharedF64], new: &[SharedF64]) -> Squares {
        // SAFETY: the caller's promise.
        unsafe { self.sweep_slices(0..self.rows.len().div_ceil(SLICE), old, new) }
    }

    /// Sweeps some slices, and returns their squared residual.
    ///
    /// # Safety
    /// A sweep in place, where `new` is `old`, uses only atomics and needs nothing. Otherwise the
    /// two do not overlap, and during the call no other thread
    /// - writes `old` in the slices' rows, in a column where they have an entry, or in one of these
    ///   rows within seven of such a column, or
    /// - reads or writes the slices' rows of `new`.
    pub unsafe fn sweep_slices(
        &self,
        slices: Range<usize>,
        old: &[SharedF64],
        new: &[SharedF64],
    ) -> Squares {
        let Self { isa, matrix, equations, .. } = self;
        let rows = self.rows.clone();
        touches(|log| {
            steps(slices.clone(), LOGGED_SLICES).for_each(|part| self.log(log, part, [old, new]))
        });
        if std::ptr::eq(old, new) {
            return isa.run(Sweep { matrix, equations, rows, slices, old: Source::racy(old), new });
        }
        // SAFETY: the caller's promise.
        let old = unsafe { Source::settled(old) };
        isa.run(Sweep { matrix, equations, rows, slices, old, new })
    }

    /// Tells virtual time of a sweep of some slices. The columns of the first are taken to move
    /// along with the rows.
    fn log(&self, log: &mut Touches, slices: Range<usize>, [old, new]: [&[SharedF64]; 2]) {
        let first = self.rows.start + slices.start * SLICE;
        let rows = first..self.rows.end.min(first + slices.len() * SLICE);
        self.matrix.log(log, slices.clone());
        log.read(self.equations.of_slices(slices.clone()));
        for column in self
            .matrix
            .columns_of(slices.start)
            .chain([first])
            .sorted()
            .dedup_by(|a, b| b - a < rows.len() / 4)
        {
            log.read(&old[column..old.len().min(column + rows.len())]);
        }
        log.write(&new[rows]);
    }

    /// Sweep `k`: first the interior rows, which concern no other thread, then the boundary.
    ///
    /// # Safety
    /// Every thread sweeps its own rows of the shared iterates, in order from sweep 0 and after
    /// a barrier that follows the writing of x⁰. It posts each sweep afterwards. Nothing else
    /// writes the iterates meanwhile.
    pub unsafe fn sweep_when_ready(&self, worker: &Worker, state: &SharedState, k: u64) -> Squares {
        let Dependencies { interior, boundary, neighbours } = &self.dependencies;
        let (old, new) = (state.iterate(k), state.iterate(k + 1));
        // SAFETY: interior slices read only this thread's rows, and no other thread reads them.
        // Before the others, the neighbours have posted sweep k − 1, so they have written `old` and
        // no longer read what `new` held. They begin the boundary of sweep k + 1 only once this one
        // is posted.
        let sweep = |slices: &Range<usize>| unsafe { self.sweep_slices(slices.clone(), old, new) };
        let squares: Squares = interior.iter().map(sweep).sum();
        neighbours.iter().for_each(|&neighbour| state.await_ready(worker, neighbour, k));
        squares + boundary.iter().map(sweep).sum()
    }
}
