//! One thread's rows, in whichever storage.

use super::board::{Bands, Board};
use super::dense::{self, DenseRows};
use super::equations::Equations;
use super::paired::PairedRows;
use super::sparse::SparseRows;
use super::squares::Squares;
use crate::affinity::Worker;
use crate::data::SharedF64;
use crate::data::memory::Census;

pub enum Part {
    Dense(DenseRows),
    Sparse(SparseRows),
    Paired(PairedRows),
}

impl Part {
    /// Calls `visit` with the number of each row held.
    pub fn for_each_row(&self, visit: impl FnMut(usize)) {
        match self {
            Self::Dense(part) => part.rows.clone().for_each(visit),
            Self::Sparse(part) => part.rows.clone().for_each(visit),
            Self::Paired(part) => part.deal.rows_of(part.thread).for_each(visit),
        }
    }

    pub fn list_pages(&self, census: &mut Census, thread: usize) {
        self.equations().list_pages(census, thread);
        match self {
            Self::Dense(part) => part.list_pages(census, thread),
            Self::Sparse(part) => part.list_pages(census, thread),
            Self::Paired(part) => part.list_pages(census, thread),
        }
    }

    pub fn zero_diagonal(&self) -> Option<usize> {
        self.equations().zero_diagonal
    }

    pub fn equations_mut(&mut self) -> &mut Equations {
        let (Self::Dense(DenseRows { equations, .. })
        | Self::Sparse(SparseRows { equations, .. })
        | Self::Paired(PairedRows { equations, .. })) = self;
        equations
    }

    fn equations(&self) -> &Equations {
        let (Self::Dense(DenseRows { equations, .. })
        | Self::Sparse(SparseRows { equations, .. })
        | Self::Paired(PairedRows { equations, .. })) = self;
        equations
    }

    pub fn sparse(&self) -> Option<&SparseRows> {
        if let Self::Sparse(rows) = self { Some(rows) } else { None }
    }

    pub fn row_count(&self) -> usize {
        match self {
            Self::Dense(part) => part.rows.len(),
            Self::Sparse(part) => part.rows.len(),
            Self::Paired(part) => part.matrix.rows(),
        }
    }

    /// How the threads of `relaxed` signal, in a system of `n` rows that is stored like this part.
    pub fn bands(&self, n: usize, threads: usize) -> Bands {
        match self {
            Self::Dense(_) => dense::bands(n, threads),
            _ => Bands { members: threads, width: 1 },
        }
    }

    /// Sets this thread's rows of `x` to zero, and forgets the last solve.
    pub fn restart(&mut self, x: &[SharedF64]) {
        self.for_each_row(|row| x[row].set(0.0));
        if let Self::Paired(part) = self {
            part.restart();
        }
    }

    /// A sweep that waits for nothing. Returns this thread's share of the squared residual of `old`.
    pub fn sweep(&mut self, old: &[SharedF64], new: &[SharedF64]) -> Squares {
        match self {
            Self::Dense(part) => part.sweep(old, new),
            Self::Sparse(part) => part.sweep(old, new),
            Self::Paired(_) => unreachable!("paired rows are swept only by the paired variant"),
        }
    }

    /// Sweep `k`, waiting on other threads' flags for what it needs.
    pub fn sweep_when_ready(&mut self, worker: &Worker, board: &Board, k: u64) -> Squares {
        match self {
            Self::Dense(part) => part.sweep_when_ready(worker, board, k),
            Self::Sparse(part) => part.sweep_when_ready(worker, board, k),
            Self::Paired(part) => part.sweep(worker, board, k),
        }
    }
}
