//! NumPy's npz archives: one array, or the arrays of `scipy.sparse.save_npz`.

use std::io::{Cursor, Read};

use anyhow::{Context, Result, bail, ensure};
use itertools::{Itertools, iproduct, izip};
use zip::ZipArchive;

use super::npy::{self, Header};
use super::sparse::{Entries, major_indices};
use super::stored::StoredMatrix;
use crate::formats::file::{Notes, Source, foreign};
use crate::formats::text::quote;

pub const MAGIC: &[u8] = b"PK\x03\x04";
const DAMAGED: &str = "the zip archive is damaged or cut short";

pub fn read(source: Source, notes: &mut Notes) -> Result<StoredMatrix> {
    // The list of members stands at the end. Each member is bounded by its own npy header.
    let bytes = Cursor::new(source.into_bytes(u64::MAX)?);
    let mut archive = Archive(ZipArchive::new(bytes).context(DAMAGED)?);
    if ["xl/workbook.xml", "xl/workbook.bin", "content.xml"].iter().any(|name| archive.has(name)) {
        bail!("this is {}", foreign::SPREADSHEET);
    }
    if archive.has("format.npy") && archive.has("shape.npy") {
        return archive.sparse(notes);
    }
    let names: Vec<_> = archive.0.file_names().try_collect().context(DAMAGED)?;
    let arrays = names.iter().filter_map(|name| name.strip_suffix(".npy").map(String::from));
    match &arrays.collect_vec()[..] {
        [] => bail!("this is a zip archive without NumPy arrays; unpack it first"),
        [name] => {
            notes.push(format!("{} in an npz archive", quote(name.as_bytes())));
            npy::read(archive.open(name)?, notes)
        }
        several => bail!(
            "this npz archive holds {} arrays, among them {}; save one of them in Python with \
             `numpy.save('new.npy', numpy.load(FILE)[NAME])`",
            several.len(),
            several.iter().take(5).map(|name| quote(name.as_bytes())).join(", ")
        ),
    }
}

struct Archive(ZipArchive<Cursor<Vec<u8>>>);

/// An array of any number of dimensions.
struct Tensor {
    header: Header,
    values: Vec<f64>,
}

impl Tensor {
    /// The value at `index`, which has a place for each dimension.
    fn at(&self, index: &[u64]) -> f64 {
        let axes = index.iter().zip(&self.header.shape);
        let step = |offset: u64, (&index, &size): (&u64, &u64)| offset * size + index;
        let offset =
            if self.header.by_columns { axes.rev().fold(0, step) } else { axes.fold(0, step) };
        self.values[offset as usize]
    }
}

impl Archive {
    fn has(&self, name: &str) -> bool {
        self.0.index_for_name(name).is_some()
    }

    fn open(&mut self, array: &str) -> Result<impl Read> {
        let member = self.0.by_name(&format!("{array}.npy"));
        member.with_context(|| format!("the array {} cannot be read", quote(array.as_bytes())))
    }

    fn tensor(&mut self, name: &str) -> Result<Tensor> {
        let mut member = self.open(name)?;
        let tensor = Header::read(&mut member).and_then(|header| {
            let values = header.values(member)?;
            ensure!(values.iter().all(|value| value.is_finite()), "a value is not a finite number");
            Ok(Tensor { header, values })
        });
        tensor.with_context(|| format!("the array `{name}`"))
    }

    fn indices(&mut self, name: &str) -> Result<Vec<u64>> {
        let Tensor { header, values } = self.tensor(name)?;
        let is_index = |value: &f64| value.fract() == 0.0 && (0.0..1e15).contains(value);
        ensure!(values.iter().all(is_index), "the array `{name}` holds other numbers than indices");
        ensure!(header.shape.len() < 2 || !header.by_columns, "the array `{name}` is transposed");
        Ok(values.into_iter().map(|value| value as u64).collect())
    }

    /// Three letters, in bytes or in UTF-32.
    fn format(&mut self) -> Result<Vec<u8>> {
        let (mut member, mut letters) = (self.open("format")?, Vec::new());
        Header::read(&mut member)?;
        member.take(16).read_to_end(&mut letters).context(DAMAGED)?;
        letters.retain(|&byte| byte != 0);
        Ok(letters)
    }

    fn sparse(&mut self, notes: &mut Notes) -> Result<StoredMatrix> {
        let (format, shape) = (self.format()?, self.indices("shape")?);
        // SciPy stores a vector as it would one row.
        let sides = match shape[..] {
            [length] => [1, length],
            [rows, columns] => [rows, columns],
            _ => bail!("the sparse array has {} dimensions, not one or two", shape.len()),
        };
        let data = self.tensor("data")?;
        let mut entries = Entries::new(sides, data.values.len() as u64, 0, None)?;
        match (&format[..], &data.header.shape[..]) {
            (b"csr", [_]) => self.compressed(sides[0], &data, |row, column, at| {
                entries.add(row, column, data.at(&[at]))
            })?,
            (b"csc", [_]) => self.compressed(sides[1], &data, |column, row, at| {
                entries.add(row, column, data.at(&[at]))
            })?,
            (b"bsr", &[_, height, width]) if height > 0 && width > 0 => {
                self.compressed(sides[0] / height, &data, |row, column, at| {
                    iproduct!(0..height, 0..width).try_for_each(|(i, j)| {
                        let column = column.saturating_mul(width).saturating_add(j);
                        entries.add(row * height + i, column, data.at(&[at, i, j]))
                    })
                })?
            }
            (b"coo", [_]) => self.coordinates(shape.len(), &data.values, &mut entries)?,
            (b"dia", [_, _]) => self.diagonals(sides, &data, &mut entries)?,
            _ => bail!("the data does not fit the sparse format {}", quote(&format)),
        }
        notes.push(format!("SciPy's npz in the format {}", format.escape_ascii()));
        entries.into_matrix()
    }

    /// Calls `add(major index, minor index, place in the data)` for each entry or block.
    fn compressed(
        &mut self,
        majors: u64,
        data: &Tensor,
        mut add: impl FnMut(u64, u64, u64) -> Result<()>,
    ) -> Result<()> {
        let (starts, minors) = (self.indices("indptr")?, self.indices("indices")?);
        let count = data.header.shape[0];
        ensure!(
            starts.len() as u64 == majors + 1 && minors.len() as u64 == count,
            "the lengths of `indptr` and `indices` do not fit the shape and the data"
        );
        izip!(major_indices(&starts, 0, count)?, minors, 0..)
            .try_for_each(|(major, minor, at)| add(major, minor, at))
    }

    fn coordinates(
        &mut self,
        dimensions: usize,
        data: &[f64],
        entries: &mut Entries,
    ) -> Result<()> {
        let indices = match self.has("coords.npy") {
            true => self.indices("coords")?,
            false => [self.indices("row")?, self.indices("col")?].concat(),
        };
        ensure!(
            indices.len() == dimensions * data.len(),
            "the indices are not as many as the data"
        );
        let (rows, columns) = indices.split_at(indices.len() - data.len());
        let rows = rows.iter().copied().chain(std::iter::repeat(0));
        izip!(rows, columns, data)
            .try_for_each(|(row, &column, &value)| entries.add(row, column, value))
    }

    /// A diagonal is stored by columns, and what lies outside the matrix is padding.
    fn diagonals(
        &mut self,
        [rows, columns]: [u64; 2],
        data: &Tensor,
        entries: &mut Entries,
    ) -> Result<()> {
        let offsets = self.tensor("offsets")?.values;
        ensure!(
            offsets.len() as u64 == data.header.shape[0]
                && offsets.iter().all(|at| at.fract() == 0.0),
            "the offsets do not fit the diagonals"
        );
        for (offset, diagonal) in offsets.into_iter().zip(0..) {
            for column in 0..columns.min(data.header.shape[1]) {
                let (row, value) = (column as f64 - offset, data.at(&[diagonal, column]));
                if value != 0.0 && (0.0..rows as f64).contains(&row) {
                    entries.add(row as u64, column, value)?;
                }
            }
        }
        Ok(())
    }
}
