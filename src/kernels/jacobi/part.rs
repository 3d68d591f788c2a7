//! One thread's rows, in whichever storage.
#![allow(unsafe_code)]

use super::convergence::{Distance, Squares};
use super::dense::{DenseRows, PairedRows, flag_groups};
use super::equations::Equations;
use super::shared_state::{FlagGroups, SharedState};
use super::sparse::SparseRows;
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
            Self::Paired(part) => part.distribution.rows_of(part.thread).for_each(visit),
        }
    }

    pub fn list_pages(&self, census: &mut Census, thread: usize) {
        self.equations().list_pages(census, thread);
        match self {
            Self::Dense(part) => part.list_pages(census, thread),
            Self::Sparse(part) => part.matrix.list_pages(census, thread),
            Self::Paired(part) => part.list_pages(census, thread),
        }
    }

    pub fn equations_mut(&mut self) -> &mut Equations {
        let (Self::Dense(DenseRows { equations, .. })
        | Self::Sparse(SparseRows { equations, .. })
        | Self::Paired(PairedRows { equations, .. })) = self;
        equations
    }

    pub fn equations(&self) -> &Equations {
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
    pub fn flag_groups(&self, n: usize, threads: usize) -> FlagGroups {
        match self {
            Self::Dense(_) => flag_groups(n, threads),
            _ => FlagGroups { members: threads, width: 1 },
        }
    }

    /// Sets this thread's rows of `x` to zero, and forgets the last solve.
    pub fn restart(&mut self, x: &[SharedF64]) {
        self.clear(x);
        if let Self::Paired(part) = self {
            part.restart();
        }
    }

    pub fn clear(&self, x: &[SharedF64]) {
        self.for_each_row(|row| x[row].set(0.0));
    }

    /// These rows' entries of `x`.
    pub fn own(&self, x: &[SharedF64]) -> Vec<f64> {
        let mut own = Vec::with_capacity(self.row_count());
        self.for_each_row(|row| own.push(x[row].get()));
        own
    }

    /// How far these rows of `x` are from `earlier`, which they then replace. Empty stands for
    /// zeros.
    pub fn movement(&self, x: &[SharedF64], earlier: &mut Vec<f64>) -> Distance {
        let before = std::mem::replace(earlier, self.own(x));
        let before = before.into_iter().chain(std::iter::repeat(0.0));
        self.equations().distance(earlier.iter().copied().zip(before))
    }

    /// A sweep that waits for nothing. Returns this thread's share of the squared residual of
    /// `old`.
    ///
    /// # Safety
    /// Either `new` is `old`, or they do not overlap, and during the call no thread writes `old`
    /// and no other touches this part's rows of `new`.
    pub unsafe fn sweep(&mut self, old: &[SharedF64], new: &[SharedF64]) -> Squares {
        match self {
            Self::Dense(part) => part.sweep(old, new),
            // SAFETY: the caller's promise.
            Self::Sparse(part) => unsafe { part.sweep(old, new) },
            Self::Paired(_) => unreachable!("paired rows are swept only by the paired variant"),
        }
    }

    /// Sweep `k`, waiting on other threads' flags for what it needs.
    ///
    /// # Safety
    /// Every thread sweeps its own part of one system by this function, in order from sweep 0 and
    /// after a barrier that follows the writing of x⁰. Unless the parts are paired, it posts each
    /// sweep to the `state` afterwards. Nothing else writes the shared iterates meanwhile.
    pub unsafe fn sweep_when_ready(
        &mut self,
        worker: &Worker,
        state: &SharedState,
        k: u64,
    ) -> Squares {
        // SAFETY: the caller's promise, which is what each storage asks for.
        unsafe {
            match self {
                Self::Dense(part) => part.sweep_when_ready(worker, state, k),
                Self::Sparse(part) => part.sweep_when_ready(worker, state, k),
                Self::Paired(part) => part.sweep(worker, state, k),
            }
        }
    }
}
