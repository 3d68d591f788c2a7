//! A dense matrix.

use std::ops::{Index, IndexMut};

use super::memory::Owners;
use super::{Buffer, split_mut};
use crate::Result;
use crate::affinity::Team;
use crate::simd::Real;

/// A dense matrix of `f64` or `f32`, stored by rows without gaps.
#[derive(Debug)]
pub struct Matrix<T = f64> {
    rows: usize,
    columns: usize,
    entries: Buffer<T>,
}

impl<T: Real> Matrix<T> {
    /// A zero matrix. Each page goes to the NUMA node of the thread that first writes it.
    pub fn zeros(rows: usize, columns: usize) -> Result<Self> {
        Ok(Self { rows, columns, entries: Buffer::zeroed(rows.saturating_mul(columns))? })
    }

    /// A matrix whose rows are filled by `fill(index, row)`, each worker taking its static share.
    pub fn from_rows(
        team: &Team,
        rows: usize,
        columns: usize,
        fill: impl Fn(usize, &mut [T]) + Sync,
    ) -> Result<Self> {
        let owners = Owners::shares(rows, team.threads()).widened(columns);
        let entries = Buffer::in_runs(team, rows.saturating_mul(columns), &owners)?;
        let mut matrix = Self { rows, columns, entries };
        matrix.update_rows(team, fill)?;
        Ok(matrix)
    }

    /// A zero matrix on the nodes of the `owners` of its entries.
    pub(crate) fn placed(
        team: &Team,
        rows: usize,
        columns: usize,
        owners: &Owners,
    ) -> Result<Self> {
        assert_eq!(owners.len(), rows * columns, "every entry has an owner");
        Ok(Self { rows, columns, entries: Buffer::placed(team, owners)? })
    }

    /// Calls `fill(index, row)` on every row, each worker taking its static share.
    pub fn update_rows(
        &mut self,
        team: &Team,
        fill: impl Fn(usize, &mut [T]) + Sync,
    ) -> Result<()> {
        let (rows, columns) = (self.rows, self.columns);
        team.region_with(split_mut(&mut self.entries, team.threads(), columns), |worker, part| {
            for (row, index) in part.chunks_mut(columns.max(1)).zip(worker.share(rows)) {
                fill(index, row);
            }
        })?;
        Ok(())
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// One row.
    #[inline]
    pub fn row(&self, index: usize) -> &[T] {
        &self.entries[index * self.columns..][..self.columns]
    }

    /// All entries, row after row.
    #[inline]
    pub fn as_slice(&self) -> &[T] {
        &self.entries
    }

    /// All entries, row after row.
    #[inline]
    pub fn as_mut_slice(&mut self) -> &mut [T] {
        &mut self.entries
    }
}

impl<T: Real> Index<(usize, usize)> for Matrix<T> {
    type Output = T;

    #[inline]
    fn index(&self, (row, column): (usize, usize)) -> &T {
        &self.row(row)[column]
    }
}

impl<T: Real> IndexMut<(usize, usize)> for Matrix<T> {
    #[inline]
    fn index_mut(&mut self, (row, column): (usize, usize)) -> &mut T {
        &mut self.entries[row * self.columns..][..self.columns][column]
    }
}
