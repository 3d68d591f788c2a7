//! Writing a matrix or a table in the format that a file's extension names, with every value kept exactly.

use std::io::{self, Write};
use std::path::Path;

use anyhow::{Result, bail, ensure};

use super::npy;
use crate::data::{Csr, Matrix, memory};
use crate::formats::file::{check_writable, extension, write_file};
use crate::formats::text::write_number;
use crate::simd::Real;

/// Refuses an unknown extension or an unwritable place, so that no run is wasted on it.
pub fn check_output(path: &Path) -> Result<()> {
    Format::of(path)?;
    check_writable(path)
}

pub fn write_matrix<T: Real>(path: &Path, matrix: &Matrix<T>) -> Result<()> {
    write_dense(path, &[matrix.rows(), matrix.columns()], &[], matrix.as_slice())
}

/// One column; in npy, an array of one dimension.
pub fn write_vector(path: &Path, vector: &[f64]) -> Result<()> {
    write_dense(path, &[vector.len()], &[], vector)
}

/// The text formats give the names in a comment, which `numpy.loadtxt` passes over.
pub fn write_table(path: &Path, column_names: &[&str], row_major: &[f64]) -> Result<()> {
    let (count, columns) = (row_major.len(), column_names.len());
    ensure!(count.checked_rem(columns) == Some(0), "{count} values do not fill {columns} columns");
    write_dense(path, &[count / columns, columns], column_names, row_major)
}

/// Matrix Market keeps the matrix sparse. The other formats spell out its zeros.
pub fn write_sparse(path: &Path, matrix: &Csr) -> Result<()> {
    let (rows, columns) = (matrix.rows(), matrix.columns());
    if Format::of(path)? != Format::Market {
        let bytes = (rows as u64 * columns as u64).saturating_mul(size_of::<f64>() as u64);
        let what = format!("{}, which unlike a .mtx file is dense,", path.display());
        memory::require(bytes, &what)?;
        return write_matrix(path, &matrix.to_dense()?);
    }
    write_file(path, |out| {
        writeln!(out, "%%MatrixMarket matrix coordinate real general")?;
        writeln!(out, "{rows} {columns} {}", matrix.nonzeros())?;
        matrix.entries().try_for_each(|(row, column, value)| {
            write!(out, "{} {} ", row + 1, column + 1)?;
            write_number(out, value, "\n")
        })
    })
}

fn write_dense<T: Real>(path: &Path, shape: &[usize], names: &[&str], values: &[T]) -> Result<()> {
    let (rows, columns) = (shape[0], shape.get(1).copied().unwrap_or(1));
    let format = Format::of(path)?;
    write_file(path, |out| match format {
        Format::Npy => {
            npy::write_header(out, size_of::<T>(), shape)?;
            out.write_all(bytemuck::cast_slice(values))
        }
        Format::Market => {
            writeln!(out, "%%MatrixMarket matrix array real general")?;
            write_names(out, '%', names, " ")?;
            writeln!(out, "{rows} {columns}")?;
            let mut by_columns =
                (0..columns).flat_map(|at| values.iter().skip(at).step_by(columns));
            by_columns.try_for_each(|&value| write_number(out, value.into(), "\n"))
        }
        Format::Table(separator) => {
            write_names(out, '#', names, separator)?;
            values.iter().zip((1..=columns).cycle()).try_for_each(|(&value, column)| {
                write_number(out, value.into(), if column == columns { "\n" } else { separator })
            })
        }
    })
}

fn write_names(out: &mut dyn Write, mark: char, names: &[&str], separator: &str) -> io::Result<()> {
    if names.is_empty() { Ok(()) } else { writeln!(out, "{mark} {}", names.join(separator)) }
}

#[derive(Clone, Copy, PartialEq)]
enum Format {
    Npy,
    Market,
    Table(&'static str),
}

impl Format {
    fn of(path: &Path) -> Result<Self> {
        Ok(match extension(path).0.as_str() {
            "npy" => Self::Npy,
            "mtx" => Self::Market,
            "csv" => Self::Table(","),
            "txt" => Self::Table(" "),
            _ => bail!(
                "cannot write {}: the name must end in .npy, .mtx, .csv or .txt, with or without .gz",
                path.display()
            ),
        })
    }
}
