//! One thread's rows, in whichever storage.
#![allow(unsafe_code)]

use super::convergence::{Distance, Squares};
use super::dense::{DenseRows, PairedRows, flag_groups};
use super::equations::Equations;
use super::scaling::Magnitudes;
use super::shared_state::{FlagGroups, SharedState};
use super::sparse::SparseRows;
use crate::Result;
use crate::affinity::{Team, Worker};
use crate::data::memory::Census;
use crate::data::{SharedF64, SharedVector};
use crate::kernels::shared::norms::{norm, times_power_of_two};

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
    pub fn flag_groups(&self, n: usize, threads: usize) -> FlagGroups {
        match self {
            Self::Dense(_) => flag_groups(n, threads),
            _ => FlagGroups { members: threads, width: 1 },
        }
    }

    /// Sets this thread's rows of `x` to zero, and forgets the last solve.
    pub fn restart(&mut self, x: &[SharedF64]) {
        self.for_each_row(|row| x[row].set(0.0));
        if let Self::Paired(part) = self {
            part.restart();
        }
    }

    /// These rows' entries of `x`.
    fn own(&self, x: &[SharedF64]) -> Vec<f64> {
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

/// Readies loaded parts for their first sweep: scales b by a power of two, whose exponent it
/// returns, and tells each part the norms of the whole. `gather` gives every rank's value of a
/// number.
pub fn normalize(team: &Team, parts: &mut [Part], gather: impl Fn(f64) -> Vec<f64>) -> Result<i32> {
    let magnitudes = team.region_with(&*parts, |_, part| part.equations().magnitudes())?;
    let exponent = Magnitudes::join(magnitudes).across(&gather).exponent()?;
    let norms = team.region_with(&mut *parts, |_, part| part.equations_mut().scale(exponent))?;
    let norms = [0, 1].map(|at| norm(gather(norm(norms.iter().map(|own| own[at]))).into_iter()));
    parts.iter_mut().for_each(|part| part.equations_mut().set_norms(norms));
    Ok(exponent)
}

/// What the parts' rows of `x` lose to overflow or underflow when they are divided by 2^`exponent`.
pub fn scaling_loss(
    team: &Team,
    parts: &[Part],
    x: &[SharedF64],
    exponent: i32,
) -> Result<Distance> {
    if exponent == 0 {
        return Ok(Distance::default());
    }
    let kept = |x: f64| times_power_of_two(times_power_of_two(x, -exponent), exponent);
    let losses = team.region_with(parts, |_, part| {
        part.equations().distance(part.own(x).into_iter().map(|x| (x, kept(x))))
    })?;
    Ok(losses.into_iter().sum())
}

/// `first` is the system's number for the row that the parts call 0.
pub fn refuse_zero_diagonal(parts: &[Part], first: usize) -> Result<()> {
    match parts.iter().filter_map(Part::zero_diagonal).min() {
        None => Ok(()),
        Some(row) => Err(crate::Error::Input(format!(
            "row {} has a zero on the diagonal, by which Jacobi divides",
            first + row + 1
        ))),
    }
}

pub fn list_pages(census: &mut Census, parts: &[Part], iterates: &[SharedVector]) {
    (0..).zip(parts).for_each(|(thread, part)| part.list_pages(census, thread));
    iterates.iter().for_each(|x| census.common(x));
}

pub fn stored_rows(parts: &[Part], n: usize) -> Vec<&[f64]> {
    let mut rows = vec![&[][..]; n];
    for part in parts {
        if let Part::Dense(DenseRows { matrix, .. }) | Part::Paired(PairedRows { matrix, .. }) =
            part
        {
            let mut stored = matrix.as_slice().chunks_exact(matrix.columns());
            part.for_each_row(|row| rows[row] = stored.next().map_or(&[], |entries| &entries[..n]));
        }
    }
    rows
}
