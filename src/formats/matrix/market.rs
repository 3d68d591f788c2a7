//! The Matrix Market format.

use anyhow::{Result, bail, ensure};

use super::dense::{check_shape, from_column_major, zeros};
use super::sparse::{Entries, Entry, check_symmetry};
use super::stored::StoredMatrix;
use crate::data::Matrix;
use crate::formats::file::{Notes, extend};
use crate::formats::text::{
    Lines, NumberParser, Splitter, leading_index, named_fields, quote, spaced, whole_number,
};

/// Reads the file whose banner is the current line.
pub fn read(mut lines: Lines, notes: &mut Notes) -> Result<StoredMatrix> {
    let banner = lines.parse(Banner::parse)?;
    notes.push(format!("Matrix Market {}", banner.description));
    ensure!(lines.advance_to_data()?, "cut short before the line that gives the size");
    let parser = &mut NumberParser::default();
    let matrix = match banner.coordinate {
        true => read_coordinates(&mut lines, &banner, parser)?,
        false => StoredMatrix::Dense(read_array(&mut lines, &banner, parser)?),
    };
    parser.check_commas()?;
    lines.finish(notes);
    Ok(matrix)
}

struct Banner {
    description: String,
    vector: bool,
    coordinate: bool,
    pattern: bool,
    /// The factor from an entry to its mirror image, unless the matrix is general.
    mirror: Option<f64>,
}

impl Banner {
    fn parse(line: &[u8]) -> Result<Self> {
        let text = String::from_utf8_lossy(line).to_ascii_lowercase();
        let words: Vec<_> = text.trim_start_matches('%').split_whitespace().take(5).collect();
        let [_, object @ ("matrix" | "vector"), format @ ("coordinate" | "array"), field, symmetry] =
            words[..]
        else {
            bail!("expected `%%MatrixMarket matrix|vector coordinate|array FIELD SYMMETRY`");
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
        Ok(Self {
            description: words[2..].join(" "),
            vector: object == "vector",
            coordinate,
            pattern,
            mirror,
        })
    }

    /// Whether the current size line is a vector's. Some writers give a vector a matrix's lines.
    fn has_one_index(&self, line: &[u8]) -> bool {
        self.vector && spaced(line).count() < 2 + usize::from(self.coordinate)
    }
}

fn read_array(lines: &mut Lines, banner: &Banner, parser: &mut NumberParser) -> Result<Matrix> {
    let (rows, columns) = lines.parse(|line| {
        let [rows, columns] = match banner.has_one_index(line) {
            true => [named_fields::<1>(line, &["LENGTH"])?[0], b"1"],
            false => named_fields(line, &["ROWS", "COLUMNS"])?,
        };
        let shape = [whole_number(rows)?, whole_number(columns)?];
        let [rows, columns] = check_symmetry(shape, banner.mirror)?;
        check_shape(rows, columns)
    })?;
    // A skew-symmetric file leaves out the diagonal.
    let below = usize::from(banner.mirror == Some(-1.0));
    let count = banner.mirror.map_or(rows * columns, |_| rows * (rows + 1) / 2 - below * rows);
    let mut values = Vec::new();
    let parse = |parser: &mut NumberParser, line: &[u8], values: &mut Vec<f64>| {
        let general =
            |parser: &mut NumberParser| parser.finite(named_fields::<1>(line, &["VALUE"])?[0]);
        values.push(parser.plain(line).map_or_else(|| general(parser), Ok)?);
        Ok(())
    };
    Splitter::new(parse)
        .entries((lines, parser), count as u64, |more| extend(&mut values, more))?;
    lines.expect_end(count as u64)?;
    let Some(factor) = banner.mirror else { return from_column_major(rows, columns, &values) };
    let mut matrix = zeros(rows, rows)?;
    let places = (0..rows).flat_map(|column| (column + below..rows).map(move |row| (row, column)));
    for ((row, column), value) in places.zip(values) {
        matrix[(column, row)] = factor * value;
        matrix[(row, column)] = value;
    }
    Ok(matrix)
}

fn read_coordinates(
    lines: &mut Lines,
    banner: &Banner,
    parser: &mut NumberParser,
) -> Result<StoredMatrix> {
    let one_index = banner.has_one_index(lines.text());
    let (mut entries, count) = lines.parse(|line| {
        let [rows, columns, count] = match spaced(line).take(3).collect::<Vec<_>>()[..] {
            // LIS gives no count, and lists every entry.
            [length] if one_index => [length, b"1", length],
            [length, count] if one_index => [length, b"1", count],
            _ => named_fields(line, &["ROWS", "COLUMNS", "ENTRIES"])?,
        };
        let (shape, count) = ([whole_number(rows)?, whole_number(columns)?], whole_number(count)?);
        Ok((Entries::new(shape, count, 1, banner.mirror)?, count))
    })?;
    let names: &[_] = if one_index { &["INDEX", "VALUE"] } else { &["ROW", "COLUMN", "VALUE"] };
    let names = &names[..names.len() - usize::from(banner.pattern)];
    let usual = |parser: &mut NumberParser, line: &[u8]| {
        let (row, rest) = leading_index(line).filter(|_| !one_index)?;
        let (column, value) = leading_index(rest)?;
        let value =
            if banner.pattern { value.is_empty().then_some(1.0) } else { parser.plain(value) };
        Some((row, column, value?))
    };
    let general = |parser: &mut NumberParser, line: &[u8]| -> Result<_> {
        let [row, second, third] = named_fields(line, names)?;
        let (column, value) = if one_index { (1, second) } else { (whole_number(second)?, third) };
        Ok((whole_number(row)?, column, if banner.pattern { 1.0 } else { parser.finite(value)? }))
    };
    let layout = entries.layout;
    let parse = |parser: &mut NumberParser, line: &[u8], found: &mut Vec<Entry>| {
        let (row, column, value) = usual(parser, line).map_or_else(|| general(parser, line), Ok)?;
        layout.entry(row, column, value).map(|entry| found.push(entry))
    };
    Splitter::new(parse).entries((lines, parser), count, |more| entries.extend(more))?;
    lines.expect_end(count)?;
    entries.into_matrix()
}
