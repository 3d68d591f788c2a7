//! The Matrix Market format.

use anyhow::{Context, Result, bail, ensure};

use super::Notes;
use super::array::{Array, Numbers, check_shape, push, reserve};
use super::text::{Lines, NumberParser, named_fields, quote, whole_number};
use crate::data::{Csr, memory};

/// Every row costs memory, so past this many a file must have an entry for one row in sixteen.
const FREE_ROWS: u64 = 1 << 24;

type Entry = (u32, u32, f64);

pub fn is_banner(line: &[u8]) -> bool {
    const NAME: &[u8] = b"MatrixMarket";
    let name = line.strip_prefix(b"%%").map(<[u8]>::trim_ascii_start).or(line.strip_prefix(b"%"));
    name.and_then(|name| name.get(..NAME.len())).is_some_and(|name| name.eq_ignore_ascii_case(NAME))
}

/// Reads the file whose banner is the current line.
pub fn read(mut lines: Lines, notes: &mut Notes) -> Result<Numbers> {
    let banner = lines.parse(Banner::parse)?;
    notes.push(format!("Matrix Market {}", banner.description));
    ensure!(lines.advance_to_data()?, "cut short before the line that gives the size");
    let parser = &mut NumberParser::default();
    let numbers = match banner.coordinate {
        true => Numbers::Sparse(read_coordinates(&mut lines, &banner, parser)?),
        false => Numbers::Dense(read_array(&mut lines, &banner, parser)?),
    };
    parser.check_commas()?;
    lines.finish(notes);
    Ok(numbers)
}

struct Banner {
    description: String,
    coordinate: bool,
    pattern: bool,
    /// The factor from an entry to its mirror image, unless the matrix is general.
    mirror: Option<f64>,
}

impl Banner {
    fn parse(line: &[u8]) -> Result<Self> {
        let text = String::from_utf8_lossy(line).to_ascii_lowercase();
        let words: Vec<_> = text.trim_start_matches('%').split_whitespace().take(5).collect();
        let [_, "matrix", format @ ("coordinate" | "array"), field, symmetry] = words[..] else {
            bail!("expected `%%MatrixMarket matrix coordinate|array FIELD SYMMETRY`");
        };
        let coordinate = format == "coordinate";
        let pattern = match field {
            "real" | "double" | "integer" | "unsigned-integer" => false,
            "pattern" if coordinate => true,
            "complex" => bail!("complex matrices are not supported"),
            _ => bail!("{} is not a field of the {format} format", quote(field.as_bytes())),
        };
        let mirror = match symmetry {
            "general" => None,
            "symmetric" | "hermitian" => Some(1.0),
            "skew-symmetric" => Some(-1.0),
            _ => {
                bail!("{} is not general, symmetric or skew-symmetric", quote(symmetry.as_bytes()))
            }
        };
        Ok(Self { description: words[2..].join(" "), coordinate, pattern, mirror })
    }

    fn shape(&self, rows: &[u8], columns: &[u8]) -> Result<(u64, u64)> {
        let (rows, columns) = (whole_number(rows)?, whole_number(columns)?);
        ensure!(rows > 0 && columns > 0, "a {rows}×{columns} matrix is empty");
        ensure!(
            self.mirror.is_none() || rows == columns,
            "a {rows}×{columns} matrix has no symmetry"
        );
        Ok((rows, columns))
    }
}

/// Parses each remaining line, of which there must be `count`.
fn each_entry(
    lines: &mut Lines,
    count: u64,
    mut parse: impl FnMut(&[u8]) -> Result<()>,
) -> Result<()> {
    for done in 0..count {
        let found = lines.advance_to_data()?;
        ensure!(found, "line {}: cut short after {done} of {count} entries", lines.number());
        lines.parse(&mut parse)?;
    }
    let more = lines.advance_to_data()?;
    ensure!(!more, "line {}: more than the {count} entries that were declared", lines.number());
    Ok(())
}

fn read_array(lines: &mut Lines, banner: &Banner, parser: &mut NumberParser) -> Result<Array> {
    let (rows, columns) = lines.parse(|line| {
        let [rows, columns] = named_fields(line, &["ROWS", "COLUMNS"])?;
        let (rows, columns) = banner.shape(rows, columns)?;
        check_shape(rows, columns)
    })?;
    // A skew-symmetric file leaves out the diagonal.
    let below = usize::from(banner.mirror == Some(-1.0));
    let count = banner.mirror.map_or(rows * columns, |_| rows * (rows + 1) / 2 - below * rows);
    let mut values = Vec::new();
    each_entry(lines, count as u64, |line| {
        push(&mut values, parser.finite(named_fields::<1>(line, &["VALUE"])?[0])?)
    })?;
    if let Some(factor) = banner.mirror {
        let triangle = std::mem::take(&mut values);
        reserve(&mut values, rows * rows)?;
        values.resize(rows * rows, 0.0);
        let places =
            (0..rows).flat_map(|column| (column + below..rows).map(move |row| (row, column)));
        for ((row, column), value) in places.zip(triangle) {
            values[row * rows + column] = factor * value;
            values[column * rows + row] = value;
        }
    }
    Ok(Array { rows, columns, by_columns: true, values })
}

fn read_coordinates(lines: &mut Lines, banner: &Banner, parser: &mut NumberParser) -> Result<Csr> {
    let (rows, columns, count) = lines.parse(|line| {
        let [rows, columns, count] = named_fields(line, &["ROWS", "COLUMNS", "ENTRIES"])?;
        let ((rows, columns), count) = (banner.shape(rows, columns)?, whole_number(count)?);
        check_sparse_shape(rows, columns, count, banner.mirror.is_some())?;
        Ok((rows, columns, count))
    })?;
    let index = |field: &[u8], name: &str, size: u64| {
        let index = whole_number(field)?;
        ensure!((1..=size).contains(&index), "{name} {index} is outside 1 to {size}");
        Ok(index as u32 - 1)
    };
    let names = &["ROW", "COLUMN", "VALUE"][..if banner.pattern { 2 } else { 3 }];
    let mut entries = Vec::new();
    each_entry(lines, count, |line| {
        let [row, column, value] = named_fields(line, names)?;
        let (row, column) = (index(row, "row", rows)?, index(column, "column", columns)?);
        let value = if banner.pattern { 1.0 } else { parser.finite(value)? };
        ensure!(
            row != column || value == 0.0 || banner.mirror != Some(-1.0),
            "the diagonal of a skew-symmetric matrix must be zero"
        );
        push(&mut entries, (row, column, value))
    })?;
    if let Some(factor) = banner.mirror {
        mirror(&mut entries, factor)?;
    }
    let matrix = Csr::from_entries(rows as usize, columns as usize, entries)?;
    let overflowed = |&row: &usize| matrix.row(row).1.iter().any(|value| !value.is_finite());
    if let Some(row) = (0..matrix.rows()).find(overflowed) {
        bail!("row {}: duplicate entries add up to infinity", row + 1);
    }
    Ok(matrix)
}

fn check_sparse_shape(rows: u64, columns: u64, count: u64, mirrored: bool) -> Result<()> {
    let what = format!("a {rows}×{columns} matrix of {count} entries");
    let side = rows.max(columns);
    u32::try_from(side).ok().with_context(|| format!("{what} exceeds {} a side", u32::MAX))?;
    // The entries, and the compressed rows that are built beside them.
    let entry_bytes = (3 * size_of::<Entry>() as u64) << u32::from(mirrored);
    memory::require(count * entry_bytes + rows * size_of::<usize>() as u64, &what)?;
    ensure!(
        side <= FREE_ROWS.max(16 * count),
        "{what} is all but empty: past {FREE_ROWS} a side, one row in 16 must have an entry"
    );
    Ok(())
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
