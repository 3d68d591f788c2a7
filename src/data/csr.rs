//! A sparse matrix in compressed rows.

use std::ops::Range;

use itertools::izip;

use super::memory::prefer_huge_pages;
use super::{Matrix, edges_of, split_at_edges, split_mut};
use crate::Result;
use crate::affinity::{Team, Worker};
use crate::error::require;

/// A sparse matrix in compressed sparse row form. Columns ascend within each row.
#[derive(Clone, Debug, PartialEq)]
pub struct Csr {
    columns: usize,
    row_starts: Vec<usize>,
    indices: Vec<u32>,
    values: Vec<f64>,
}

impl Csr {
    /// Builds a matrix from zero-based `(row, column, value)` entries, summing duplicates.
    pub fn from_entries(
        rows: usize,
        columns: usize,
        entries: Vec<(u32, u32, f64)>,
    ) -> Result<Self> {
        require!(
            rows.max(columns) <= u32::MAX as usize,
            "a sparse matrix has at most {} rows and columns",
            u32::MAX
        );
        // A counting sort. The start of each row moves up as it is filled, and so becomes its end.
        let mut row_starts = vec![0; rows + 2];
        for &(row, column, _) in &entries {
            require!(
                (row as usize) < rows && (column as usize) < columns,
                "the entry ({row}, {column}) lies outside a {rows}×{columns} matrix"
            );
            row_starts[row as usize + 2] += 1;
        }
        (1..rows + 2).for_each(|row| row_starts[row] += row_starts[row - 1]);
        let (mut indices, mut values) = (vec![0; entries.len()], vec![0.0; entries.len()]);
        prefer_huge_pages(&indices);
        prefer_huge_pages(&values);
        for (row, column, value) in entries {
            let next = &mut row_starts[row as usize + 1];
            (indices[*next], values[*next]) = (column, value);
            *next += 1;
        }
        row_starts.pop();
        let mut matrix = Self { columns, row_starts, indices, values };
        matrix.order_columns();
        Ok(matrix)
    }

    /// Sorts each row, and sums its duplicates in the order in which they came.
    fn order_columns(&mut self) {
        let Self { row_starts, indices, values, .. } = self;
        let (mut start, mut kept, mut row) = (0, 0, Vec::new());
        for end in &mut row_starts[1..] {
            let places = std::mem::replace(&mut start, *end)..*end;
            if kept == places.start && indices[places.clone()].is_sorted_by(|a, b| a < b) {
                kept = places.end;
                continue;
            }
            row.splice(.., places.map(|at| (indices[at], values[at])));
            row.sort_by_key(|entry| entry.0);
            for same in row.chunk_by(|a, b| a.0 == b.0) {
                (indices[kept], values[kept]) = (same[0].0, same.iter().map(|entry| entry.1).sum());
                kept += 1;
            }
            *end = kept;
        }
        indices.truncate(kept);
        values.truncate(kept);
    }

    /// An `n`×`n` matrix with entries in the rows `filled`. Each worker makes itself a function
    /// `entries(row, push)`, which calls `push(column, value)` with ascending columns. It is called
    /// twice for each row: to count, and to store.
    pub(crate) fn from_sorted_rows<E: FnMut(usize, &mut dyn FnMut(usize, f64))>(
        team: &Team,
        (n, filled): (usize, Range<usize>),
        make_entries: impl Fn() -> E + Sync,
    ) -> Result<Self> {
        let rows_of = |worker: &Worker| worker.share(filled.len()).map(|row| filled.start + row);
        let counts = team.region(|worker| {
            let (mut entries, mut count) = (make_entries(), 0);
            rows_of(worker).for_each(|row| entries(row, &mut |_, _| count += 1));
            count
        })?;
        let edges = edges_of(counts);
        let len = edges[team.threads()];
        let (mut row_starts, mut indices, mut values) =
            (vec![0; n + 1], vec![0; len], vec![0.0; len]);
        let parts = izip!(
            split_mut(&mut row_starts[filled.start + 1..=filled.end], team.threads(), 1),
            split_at_edges(&mut indices, &edges),
            split_at_edges(&mut values, &edges)
        );
        team.region_with(parts, |worker, (row_ends, indices, values)| {
            let (mut entries, mut count) = (make_entries(), 0);
            for (row, end) in rows_of(worker).zip(row_ends) {
                entries(row, &mut |column, value| {
                    (indices[count], values[count]) = (column as u32, value);
                    count += 1;
                });
                *end = edges[worker.index()] + count;
            }
        })?;
        row_starts[filled.end + 1..].fill(len);
        Ok(Self { columns: n, row_starts, indices, values })
    }

    /// The stored entries in all rows above `row`.
    pub(crate) fn nonzeros_before(&self, row: usize) -> usize {
        self.row_starts[row]
    }

    /// The first row with at least `nonzeros` entries above it.
    pub(crate) fn first_row_from(&self, nonzeros: usize) -> usize {
        self.row_starts.partition_point(|&start| start < nonzeros)
    }

    /// Each stored entry as `(row, column, value)`, row after row.
    pub(crate) fn entries(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        (0..self.rows()).flat_map(|row| {
            let (columns, values) = self.row(row);
            columns.iter().zip(values).map(move |(&column, &value)| (row, column as usize, value))
        })
    }

    pub(crate) fn diagonal(&self, row: usize) -> f64 {
        let (columns, values) = self.row(row);
        columns.binary_search(&(row as u32)).map_or(0.0, |at| values[at])
    }

    pub(crate) fn to_dense(&self) -> Result<Matrix> {
        let mut dense = Matrix::zeros(self.rows(), self.columns)?;
        self.entries().for_each(|(row, column, value)| dense[(row, column)] = value);
        Ok(dense)
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.row_starts.len() - 1
    }

    /// The number of columns.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// The number of stored entries.
    pub fn nonzeros(&self) -> usize {
        self.values.len()
    }

    /// The columns and values of one row.
    #[inline]
    pub fn row(&self, index: usize) -> (&[u32], &[f64]) {
        let entries = self.row_starts[index]..self.row_starts[index + 1];
        (&self.indices[entries.clone()], &self.values[entries])
    }
}
