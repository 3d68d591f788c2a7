//! The entries of a sparse matrix in coordinate form, and their conversion to CSR.

use anyhow::{Context, Result, bail, ensure};

use super::stored::StoredMatrix;
use crate::data::{Csr, memory};
use crate::formats::file::{extend, push, reserve};

/// Every row costs memory, so past this many a file must have an entry for one row in sixteen.
const FREE_ROWS: u64 = 1 << 24;

pub type Entry = (u32, u32, f64);

#[derive(Clone, Copy)]
pub struct Layout {
    shape: [u64; 2],
    /// The index of the first row and column in the file.
    first: u64,
    /// The factor from an entry to its mirror image, unless the matrix is general.
    mirror: Option<f64>,
}

impl Layout {
    /// From the file's indices.
    #[inline]
    pub fn entry(&self, row: u64, column: u64, value: f64) -> Result<Entry> {
        let place = |index: u64, name: &str, size: u64| {
            let (first, last) = (self.first, self.first + size - 1);
            ensure!((first..=last).contains(&index), "{name} {index} is outside {first} to {last}");
            Ok((index - first) as u32)
        };
        let entry =
            (place(row, "row", self.shape[0])?, place(column, "column", self.shape[1])?, value);
        ensure!(
            self.mirror != Some(-1.0) || row != column || value == 0.0,
            "the diagonal of a skew-symmetric matrix must be zero"
        );
        Ok(entry)
    }
}

pub struct Entries {
    pub layout: Layout,
    list: Vec<Entry>,
}

impl Entries {
    /// Refuses a declared shape and `count` of entries that are invalid or exceed memory.
    pub fn new(shape: [u64; 2], count: u64, first: u64, mirror: Option<f64>) -> Result<Self> {
        let [rows, columns] = check_symmetry(shape, mirror)?;
        let what = format!("a {rows}×{columns} matrix of {count} entries");
        let side = rows.max(columns);
        u32::try_from(side).ok().with_context(|| format!("{what} exceeds {} a side", u32::MAX))?;
        // The entries, and the compressed rows that are built beside them.
        let entry_bytes = (3 * size_of::<Entry>() as u64) << u32::from(mirror.is_some());
        memory::require(count * entry_bytes + rows * size_of::<usize>() as u64, &what)?;
        check_filled(side, count, &what)?;
        Ok(Self { layout: Layout { shape, first, mirror }, list: Vec::new() })
    }

    #[inline]
    pub fn add(&mut self, row: u64, column: u64, value: f64) -> Result<()> {
        push(&mut self.list, self.layout.entry(row, column, value)?)
    }

    pub fn extend(&mut self, entries: &[Entry]) -> Result<()> {
        extend(&mut self.list, entries)
    }

    /// Sums the duplicates.
    pub fn into_matrix(mut self) -> Result<StoredMatrix> {
        let Layout { shape: [rows, columns], mirror: factor, .. } = self.layout;
        if let Some(factor) = factor {
            mirror(&mut self.list, factor)?;
        }
        let listed = self.list.len();
        let matrix = Csr::from_entries(rows as usize, columns as usize, self.list)?;
        if matrix.nonzeros_before(matrix.rows()) < listed
            && let Some((row, ..)) = matrix.entries().find(|(.., value)| !value.is_finite())
        {
            bail!("row {}: duplicate entries add up to infinity", row + 1);
        }
        Ok(StoredMatrix::Sparse(matrix))
    }
}

/// Refuses a shape that is empty, or that cannot be mirrored if it has to be.
pub fn check_symmetry([rows, columns]: [u64; 2], mirror: Option<f64>) -> Result<[u64; 2]> {
    ensure!(rows > 0 && columns > 0, "a {rows}×{columns} matrix is empty");
    ensure!(mirror.is_none() || rows == columns, "a {rows}×{columns} matrix has no symmetry");
    Ok([rows, columns])
}

/// Refuses a huge matrix with few entries: a few bytes of header could cost gigabytes of empty rows.
pub fn check_filled(rows: u64, entries: u64, what: &str) -> Result<()> {
    ensure!(
        rows <= FREE_ROWS.max(16 * entries),
        "{what} is all but empty: past {FREE_ROWS} a side, one row in 16 must have an entry"
    );
    Ok(())
}

/// For each entry of a compressed matrix, its row or column from zero. `starts` counts from
/// `first`, and ends after the last of the `count` entries.
pub fn major_indices(starts: &[u64], first: u64, count: u64) -> Result<impl Iterator<Item = u64>> {
    ensure!(
        starts.first() == Some(&first)
            && starts.last() == Some(&(first + count))
            && starts.is_sorted(),
        "the pointers to the rows or columns do not rise from {first} to {}",
        first + count
    );
    Ok(starts.windows(2).zip(0..).flat_map(|(ends, major)| (ends[0]..ends[1]).map(move |_| major)))
}

/// Adds the mirror image of each entry off the diagonal. Either triangle may hold an entry.
fn mirror(entries: &mut Vec<Entry>, factor: f64) -> Result<()> {
    let stored = entries.len();
    if entries.iter().any(|entry| entry.0 < entry.1) {
        entries.sort_by_key(|&(row, column, _)| (row.max(column), row.min(column)));
        let opposite = |a: Entry, b: Entry| a.0 != a.1 && (a.0, a.1) == (b.1, b.0);
        if let Some(pair) = entries.windows(2).find(|pair| opposite(pair[0], pair[1])) {
            let (i, j) = (pair[0].0 + 1, pair[0].1 + 1);
            bail!(
                "both ({i}, {j}) and ({j}, {i}) are given, so mirroring would count them twice; \
                 keep one triangle, or call the matrix general"
            );
        }
    }
    reserve(entries, stored)?;
    for index in 0..stored {
        let (row, column, value) = entries[index];
        if row != column {
            entries.push((column, row, factor * value));
        }
    }
    Ok(())
}
