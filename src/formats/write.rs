//! Writing in the format that a file's extension names, with every value kept exactly.

use std::io::{self, BufWriter, Write};
use std::path::Path;

use anyhow::{Result, bail, ensure};
use flate2::Compression;
use flate2::write::GzEncoder;

use super::atomic::{check_writable, replace_atomically};
use super::mesh::{gmsh, metis};
use super::text::write_number;
use super::{bodies, npy};
use crate::data::{Body, Csr, Matrix, Mesh, memory};
use crate::simd::Real;

/// Refuses an unknown extension or an unwritable place, so that no run is wasted on it.
pub fn check_output(path: &Path) -> Result<()> {
    Format::of(path)?;
    check_writable(path)
}

/// The same for a generated problem, which may also be a mesh.
pub fn check_problem_output(path: &Path) -> Result<()> {
    if ["msh", "graph"].contains(&extension(path).0.as_str()) {
        check_writable(path)
    } else {
        check_output(path)
    }
}

/// Gmsh keeps all of a mesh. METIS has no coordinates, and sorts the edges by their smaller end.
pub fn write_mesh(path: &Path, mesh: &Mesh) -> Result<()> {
    match (extension(path).0.as_str(), &mesh.positions) {
        ("msh", Some(positions)) => write_file(path, |out| gmsh::write(out, positions, mesh)),
        ("graph", _) => write_file(path, |out| metis::write(out, mesh)),
        (_, positions) => bail!(
            "cannot write {}: the name of this mesh must end in {}.graph, with or without .gz",
            path.display(),
            if positions.is_some() { ".msh or " } else { "" }
        ),
    }
}

pub fn write_matrix<T: Real>(path: &Path, matrix: &Matrix<T>) -> Result<()> {
    write_dense(path, &[matrix.rows(), matrix.columns()], &[], matrix.as_slice())
}

/// One column; in npy, an array of one dimension.
pub fn write_vector(path: &Path, vector: &[f64]) -> Result<()> {
    write_dense(path, &[vector.len()], &[], vector)
}

pub fn write_bodies(path: &Path, bodies: &[Body]) -> Result<()> {
    write_table(path, &bodies::NAMES, bytemuck::cast_slice(bodies))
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
        let mut dense = Matrix::zeros(rows, columns)?;
        entries(matrix).for_each(|(row, column, value)| dense[(row, column)] = value);
        return write_matrix(path, &dense);
    }
    write_file(path, |out| {
        writeln!(out, "%%MatrixMarket matrix coordinate real general")?;
        writeln!(out, "{rows} {columns} {}", matrix.nonzeros())?;
        entries(matrix).try_for_each(|(row, column, value)| {
            write!(out, "{} {} ", row + 1, column + 1)?;
            write_number(out, value, "\n")
        })
    })
}

fn entries(matrix: &Csr) -> impl Iterator<Item = (usize, usize, f64)> {
    (0..matrix.rows()).flat_map(|row| {
        let (columns, values) = matrix.row(row);
        columns.iter().zip(values).map(move |(&column, &value)| (row, column as usize, value))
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

fn write_file(path: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let (_, compressed) = extension(path);
    replace_atomically(path, |out| {
        if !compressed {
            return write(out);
        }
        let mut out = BufWriter::new(GzEncoder::new(out, Compression::fast()));
        write(&mut out)?;
        out.into_inner().map_err(|error| error.into_error())?.finish().map(drop)
    })
}

/// The extension that names the format, in lower case, and whether `.gz` follows it.
fn extension(path: &Path) -> (String, bool) {
    let name = path.to_string_lossy().to_ascii_lowercase();
    let plain = name.strip_suffix(".gz");
    let (_, extension) = plain.unwrap_or(&name).rsplit_once('.').unwrap_or_default();
    (extension.to_owned(), plain.is_some())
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
