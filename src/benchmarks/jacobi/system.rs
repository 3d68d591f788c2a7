//! A linear system: generated, or read from files.

use std::collections::HashMap;
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, Mutex};

use anyhow::{Result, ensure};
use clap::ValueEnum;

use crate::affinity::Team;
use crate::benchmarks::shared::inputs::{WhileInUse, announce, spelling};
use crate::data::{Csr, Matrix, memory, systems};
use crate::formats::{self, StoredMatrix};

/// A stored entry takes 12 bytes and an indirect load, against 8 streamed bytes.
const SPARSE_BELOW: f64 = 0.25;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Generator {
    /// Dense, unsymmetric and diagonally dominant
    Random,
    /// Dense, with n on the diagonal and −1 elsewhere, as in the published study
    Constant,
    /// The 5-point Laplacian
    Poisson2d,
    /// The 7-point Laplacian
    Poisson3d,
}

impl Generator {
    fn grid_dimensions(self) -> Option<u32> {
        match self {
            Self::Random | Self::Constant => None,
            Self::Poisson2d => Some(2),
            Self::Poisson3d => Some(3),
        }
    }

    pub fn default_size(self) -> usize {
        if self.grid_dimensions().is_some() { 1_000_000 } else { 3840 }
    }
}

pub struct System {
    pub name: String,
    pub rhs_name: Option<String>,
    pub n: usize,
    /// Exact for a file, and otherwise an upper bound.
    pub nonzeros: f64,
    source: Source,
    rhs: Option<Vec<f64>>,
    compressed: WhileInUse<Csr>,
    /// The plain iterates that checks have needed, by their number.
    pub references: Mutex<HashMap<u64, Arc<Vec<f64>>>>,
}

enum Source {
    Generated(Generator, u64),
    Dense(Matrix),
    Sparse(Arc<Csr>),
}

/// Any row of A, by its index, in the form that the source has.
enum Rows<'a> {
    /// Overwrites the whole row.
    Dense(Box<FillRow<'a>>),
    Sparse(Box<dyn Fn(usize, Push) + Sync + 'a>),
}

type FillRow<'a> = dyn Fn(usize, &mut [f64]) + Sync + 'a;
/// Takes the column and the value of each entry in a row, from left to right.
type Push<'a> = &'a mut dyn FnMut(usize, f64);

impl System {
    pub fn generated(generator: Generator, n: usize, seed: u64) -> Self {
        let per_row = generator
            .grid_dimensions()
            .map_or(n as f64, |dimensions| f64::from(2 * dimensions + 1));
        Self::new(spelling(generator), n, per_row * n as f64, Source::Generated(generator, seed))
    }

    pub fn read(path: &Path, rhs_path: Option<&Path>) -> Result<Self> {
        let (matrix, name) = (announce(formats::read_matrix(path)?), path.display().to_string());
        let (n, nonzeros) = (matrix.rows(), matrix.nonzeros() as f64);
        ensure!(
            n == matrix.columns(),
            "{name} is {n}×{}, and Jacobi needs a square matrix",
            matrix.columns()
        );
        let source = match matrix {
            StoredMatrix::Dense(matrix) => Source::Dense(matrix),
            StoredMatrix::Sparse(matrix) => Source::Sparse(Arc::new(matrix)),
        };
        let mut system = Self::new(name, n, nonzeros, source);
        if let Some(path) = rhs_path {
            let rhs = announce(formats::read_vector(path)?);
            ensure!(
                rhs.len() == n,
                "the shapes do not fit: {} has {n} rows, and {} has {}",
                system.name,
                path.display(),
                rhs.len()
            );
            (system.rhs, system.rhs_name) = (Some(rhs), Some(path.display().to_string()));
        }
        Ok(system)
    }

    fn new(name: String, n: usize, nonzeros: f64, source: Source) -> Self {
        Self {
            name,
            rhs_name: None,
            n,
            nonzeros,
            source,
            rhs: None,
            compressed: WhileInUse::default(),
            references: Mutex::default(),
        }
    }

    /// About how many unknowns past its own a block of sparse rows reads. A file's may be any.
    pub fn reach(&self) -> f64 {
        let n = self.n as f64;
        match self.source {
            Source::Generated(generator, _) => generator.grid_dimensions(),
            _ => None,
        }
        .map_or(n, |dimensions| 2.0 * n.powf(1.0 - 1.0 / f64::from(dimensions)))
    }

    pub fn is_mostly_zeros(&self) -> bool {
        self.nonzeros < SPARSE_BELOW * (self.n as f64).powi(2)
    }

    pub fn dense_bytes(&self) -> f64 {
        8.0 * (self.n as f64).powi(2)
    }

    pub fn sparse_bytes(&self) -> f64 {
        12.0 * self.nonzeros + 8.0 * self.n as f64
    }

    /// Those entries of b.
    pub fn rhs(&self, rows: Range<usize>) -> Vec<f64> {
        self.rhs.as_ref().map_or_else(|| vec![1.0; rows.len()], |rhs| rhs[rows.clone()].to_vec())
    }

    pub fn compressed(&self, team: &Team) -> Result<Arc<Csr>> {
        if let Source::Sparse(matrix) = &self.source {
            return Ok(matrix.clone());
        }
        self.compressed.get(|| {
            memory::require(
                self.sparse_bytes() as u64,
                &format!("a sparse matrix of {} rows", self.n),
            )?;
            self.compress(team, 0..self.n, 0..self.n)
        })
    }

    /// The run of unknowns that holds those of `rows` and all that they read.
    pub fn window(&self, team: &Team, rows: Range<usize>) -> Result<Range<usize>> {
        let (source, n) = (self.rows(), self.n);
        let windows = team.region(|worker| {
            let (mut entries, mut window) = (source.entries(n), rows.clone());
            let mut widen = |column: usize, _| {
                window = window.start.min(column)..window.end.max(column + 1);
            };
            worker.share(rows.len()).for_each(|row| entries(rows.start + row, &mut widen));
            window
        })?;
        Ok(windows.into_iter().fold(rows, |a, b| a.start.min(b.start)..a.end.max(b.end)))
    }

    /// The square of A that lies in `window`, with only `rows` filled in.
    pub fn compress(&self, team: &Team, rows: Range<usize>, window: Range<usize>) -> Result<Csr> {
        ensure!(window.len() <= u32::MAX as usize, "a sparse matrix has at most {} rows", u32::MAX);
        let (source, n, first) = (self.rows(), self.n, window.start);
        let shifted = || {
            let mut entries = source.entries(n);
            move |row: usize, push: Push| {
                entries(first + row, &mut |at, value| push(at - first, value))
            }
        };
        Ok(Csr::from_sorted_rows(
            team,
            (window.len(), rows.start - first..rows.end - first),
            shifted,
        )?)
    }

    /// Writes row `index` into a zeroed slice.
    pub fn filler(&self) -> impl Fn(usize, &mut [f64]) + Sync {
        let source = self.rows();
        move |index, row| match &source {
            Rows::Dense(fill) => fill(index, row),
            Rows::Sparse(entries) => entries(index, &mut |column, value| row[column] = value),
        }
    }

    fn rows(&self) -> Rows<'_> {
        match &self.source {
            &Source::Generated(generator, seed) => match generator.grid_dimensions() {
                Some(dimensions) => {
                    Rows::Sparse(Box::new(systems::poisson_rows(self.n, dimensions)))
                }
                None if generator == Generator::Constant => {
                    Rows::Dense(Box::new(systems::constant_row))
                }
                None => {
                    Rows::Dense(Box::new(move |index, row| systems::random_row(seed, index, row)))
                }
            },
            Source::Dense(matrix) => {
                Rows::Dense(Box::new(|index, row| row.copy_from_slice(matrix.row(index))))
            }
            Source::Sparse(matrix) => {
                let matrix: &Csr = matrix;
                Rows::Sparse(Box::new(|index, push| {
                    let (columns, values) = matrix.row(index);
                    columns.iter().zip(values).for_each(|(&at, &value)| push(at as usize, value));
                }))
            }
        }
    }

    pub fn write(&self, team: &Team, path: &Path) -> Result<()> {
        if self.is_mostly_zeros() {
            return formats::write_sparse(path, &*self.compressed(team)?);
        }
        memory::require(self.dense_bytes() as u64, &format!("a {0}×{0} matrix", self.n))?;
        formats::write_matrix(path, &Matrix::from_rows(team, self.n, self.n, self.filler())?)
    }
}

impl Rows<'_> {
    /// For one thread: a function that gives the non-zeros of a row of `n` columns.
    fn entries(&self, n: usize) -> impl FnMut(usize, Push) {
        let mut row = Vec::new();
        move |index, push| match self {
            Self::Sparse(entries) => entries(index, push),
            Self::Dense(fill) => {
                row.resize(n, 0.0);
                fill(index, &mut row);
                let nonzeros = row.iter().enumerate().filter(|entry| *entry.1 != 0.0);
                nonzeros.for_each(|(column, &value)| push(column, value));
            }
        }
    }
}
