//! The matrices of a product: generated, or read from files.

use std::path::Path;

use anyhow::{Result, ensure};
use clap::ValueEnum;

use crate::affinity::Team;
use crate::benchmarks::shared::inputs::{announce, spelling};
use crate::data::random::Stream;
use crate::data::{Matrix, memory};
use crate::formats::{self, StoredMatrix};
use crate::kernels::shared::norms::largest;
use crate::kernels::strassen::Shape;
use crate::simd::Real;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Generator {
    /// Uniform in [−1, 1)
    Random,
    /// A = I + uvᵀ and its inverse, for the accuracy study
    Identity,
}

pub struct Operands {
    pub name: String,
    pub shape: Shape,
    source: Source,
}

enum Source {
    Random {
        seed: u64,
    },
    /// B = I + `b_factor`·uvᵀ.
    Identity {
        b_factor: f64,
    },
    Files {
        a: StoredMatrix,
        b: Option<StoredMatrix>,
    },
}

impl Operands {
    pub fn generated(generator: Generator, shape: Shape, seed: u64) -> Result<Self> {
        let source = match generator {
            Generator::Random => Source::Random { seed },
            Generator::Identity => {
                let n = shape.n;
                ensure!(shape == Shape::square(n), "--input identity needs a square product");
                memory::require(
                    (n as u64).saturating_pow(2).saturating_mul(4),
                    &format!("a {n}×{n} matrix"),
                )?;
                Source::Identity {
                    b_factor: -1.0
                        / (1.0 + (0..n).map(|index| u(n, index) * v(index)).sum::<f64>()),
                }
            }
        };
        Ok(Self { name: spelling(generator), shape, source })
    }

    pub fn read(a_path: &Path, b_path: Option<&Path>, in_f32: bool) -> Result<Self> {
        let read = |path: &Path| {
            let matrix = announce(formats::read_matrix(path)?);
            let most = match &matrix {
                StoredMatrix::Dense(matrix) => largest(matrix.as_slice().iter().copied()),
                StoredMatrix::Sparse(matrix) => {
                    largest((0..matrix.rows()).flat_map(|row| matrix.row(row).1).copied())
                }
            };
            let fits = most == 0.0 || (most as f32).is_normal();
            ensure!(
                fits || !in_f32,
                "{}: its largest entry, {most:e}, is out of f32's range; use --precision f64",
                path.display()
            );
            Ok(matrix)
        };
        let (a, b) = (read(a_path)?, b_path.map(read).transpose()?);
        let right = b.as_ref().unwrap_or(&a);
        let shape = Shape { m: a.rows(), k: a.columns(), n: right.columns() };
        let (Shape { m, k, n }, rows) = (shape, right.rows());
        let mut name = a_path.display().to_string();
        match b_path.map(Path::display) {
            None => ensure!(
                k == rows,
                "{name} is {m}×{k}, so it cannot multiply itself; name a matrix of {k} rows with --b"
            ),
            Some(b_name) => {
                ensure!(
                    k == rows,
                    "the shapes do not fit: {name} is {m}×{k}, and {b_name} is {rows}×{n}"
                );
                name = format!("{name} × {b_name}");
            }
        }
        Ok(Self { name, shape, source: Source::Files { a, b } })
    }

    pub fn product_is_identity(&self) -> bool {
        matches!(self.source, Source::Identity { .. })
    }

    pub fn a<T: Real>(&self, team: &Team) -> Result<Matrix<T>> {
        self.matrix(team, false, self.shape.m, self.shape.k)
    }

    pub fn b<T: Real>(&self, team: &Team) -> Result<Matrix<T>> {
        self.matrix(team, true, self.shape.k, self.shape.n)
    }

    fn matrix<T: Real>(
        &self,
        team: &Team,
        is_b: bool,
        rows: usize,
        columns: usize,
    ) -> Result<Matrix<T>> {
        let bytes =
            (rows as u64).saturating_mul(columns as u64).saturating_mul(size_of::<T>() as u64);
        memory::require(bytes, &format!("a {rows}×{columns} matrix"))?;
        Ok(Matrix::from_rows(team, rows, columns, |index, row| match &self.source {
            Source::Random { seed } => {
                let mut stream = Stream::new(*seed, 2 * index as u64 + u64::from(is_b));
                row.fill_with(|| T::narrow(stream.signed()));
            }
            Source::Identity { b_factor } => {
                let factor = u(rows, index) * if is_b { *b_factor } else { 1.0 };
                for (column, entry) in row.iter_mut().enumerate() {
                    *entry = T::narrow(f64::from(column == index) + factor * v(column));
                }
            }
            Source::Files { a, b } => {
                let mut wide = vec![0.0; columns];
                b.as_ref().filter(|_| is_b).unwrap_or(a).fill_row(index, &mut wide);
                row.iter_mut().zip(wide).for_each(|(entry, value)| *entry = T::narrow(value));
            }
        })?)
    }
}

fn u(n: usize, index: usize) -> f64 {
    1.0 / (n - index) as f64
}

fn v(index: usize) -> f64 {
    ((index + 1) as f64).sqrt()
}
