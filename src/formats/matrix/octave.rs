//! The text format of Octave's `save`, with one variable in the file.

use anyhow::{Context, Result, bail, ensure};

use super::dense::{check_shape, from_column_major, from_row_major};
use super::sparse::Entries;
use super::stored::StoredMatrix;
use crate::formats::file::{Notes, push};
use crate::formats::text::{
    Lines, NumberParser, Preamble, is_comment, named_fields, quote, spaced, trim, whole_number,
};

/// The keys that may follow `name` and `type`.
const KEYS: [&str; 7] = ["rows", "columns", "nnz", "ndims", "size", "orient", "length"];

/// The comments that declare a variable.
pub struct Variable {
    name: String,
    kind: String,
    fields: Vec<(String, String)>,
}

/// The halves of a comment such as `# rows: 3`.
fn key_and_value(comment: &[u8]) -> Option<(String, String)> {
    let text = String::from_utf8_lossy(comment);
    let (key, value) = text.trim_start_matches(['#', '%']).split_once(':')?;
    Some((key.trim().into(), value.trim().into()))
}

impl Variable {
    /// The variable whose data starts at the first row.
    pub fn declared_in(preamble: &Preamble) -> Option<Self> {
        let comments = preamble.comments.iter();
        let fields: Vec<_> =
            comments.filter_map(|comment| key_and_value(trim(&comment.text))).collect();
        let at = fields.windows(2).rposition(|pair| pair[0].0 == "name" && pair[1].0 == "type")?;
        let kind = fields[at + 1].1.trim_start_matches("global ").to_string();
        let (name, fields) = (quote(fields[at].1.as_bytes()), fields[at + 2..].to_vec());
        // A table may have comments of its own that give a name and a type.
        let declared = match fields.is_empty() {
            true => kind.ends_with("scalar") || kind.ends_with("range") || kind == "bool",
            false => {
                fields.iter().all(|(key, _)| KEYS.contains(&key.as_str()))
                    && ["matrix", "cell", "struct", "string"].iter().any(|end| kind.ends_with(end))
            }
        };
        declared.then_some(Self { name, kind, fields })
    }

    /// Reads the data, whose first line is the current one.
    pub fn read(&self, mut lines: Lines, notes: &mut Notes) -> Result<StoredMatrix> {
        let parser = &mut NumberParser::default();
        ensure!(!self.kind.contains("complex"), "complex matrices are not supported");
        let matrix = match self.kind.split(' ').collect::<Vec<_>>()[..] {
            ["sparse", ..] => self.triplets(&mut lines, parser)?,
            [.., "diagonal", "matrix"] => self.diagonal(&mut lines, parser)?,
            ["permutation", "matrix"] => self.permutation(&mut lines)?,
            [.., "matrix"] if self.field("ndims").is_ok() => by_columns(&mut lines, parser)?,
            [.., "matrix"] => by_rows(self.shape()?, &mut lines, parser)?,
            [.., "scalar"] | ["bool"] => by_rows([1, 1], &mut lines, parser)?,
            _ => bail!(
                "Octave's variable {} is a {}; save a matrix instead (brackets make one of a range)",
                self.name,
                quote(self.kind.as_bytes())
            ),
        };
        self.expect_end(&mut lines)?;
        parser.check_commas()?;
        notes.push(format!("Octave's variable {}", self.name));
        lines.finish(notes);
        Ok(matrix)
    }

    fn field(&self, key: &str) -> Result<&str> {
        let found = self.fields.iter().find(|field| field.0 == key);
        Ok(&found.with_context(|| format!("Octave's variable {} lacks `# {key}:`", self.name))?.1)
    }

    fn size(&self, key: &str) -> Result<u64> {
        whole_number(self.field(key)?.as_bytes()).with_context(|| format!("`# {key}:`"))
    }

    fn shape(&self) -> Result<[u64; 2]> {
        Ok([self.size("rows")?, self.size("columns")?])
    }

    fn triplets(&self, lines: &mut Lines, parser: &mut NumberParser) -> Result<StoredMatrix> {
        let count = self.size("nnz")?;
        ensure!(count > 0, "line {}: data follows `# nnz: 0`", lines.number());
        let mut entries = Entries::new(self.shape()?, count, 1, None)?;
        lines.each_entry(count, true, |line| {
            let [row, column, value] = named_fields(line, &["ROW", "COLUMN", "VALUE"])?;
            entries.add(whole_number(row)?, whole_number(column)?, parser.finite(value)?)
        })?;
        entries.into_matrix()
    }

    fn diagonal(&self, lines: &mut Lines, parser: &mut NumberParser) -> Result<StoredMatrix> {
        one_entry_a_line(self.shape()?, lines, |place, field| {
            Ok((place, place, parser.finite(field)?))
        })
    }

    /// Each line gives the row of a column's one, or the column of a row's.
    fn permutation(&self, lines: &mut Lines) -> Result<StoredMatrix> {
        let (size, by_columns) = (self.size("size")?, self.field("orient")? == "c");
        one_entry_a_line([size, size], lines, |place, field| {
            let other = whole_number(field)?;
            Ok(if by_columns { (other, place, 1.0) } else { (place, other, 1.0) })
        })
    }

    fn expect_end(&self, lines: &mut Lines) -> Result<()> {
        let name = |line: &[u8]| key_and_value(line).filter(|(key, _)| key == "name");
        if !lines
            .advance_past(|line| line.is_empty() || (is_comment(line) && name(line).is_none()))?
        {
            return Ok(());
        }
        lines.parse(|line| match name(line) {
            Some((_, other)) => bail!(
                "the file holds both {} and {}; save one alone, with `save -text new.txt NAME`",
                self.name,
                quote(other.as_bytes())
            ),
            None => bail!("more data than {} declared", self.name),
        })
    }
}

fn one_entry_a_line(
    shape: [u64; 2],
    lines: &mut Lines,
    mut entry: impl FnMut(u64, &[u8]) -> Result<(u64, u64, f64)>,
) -> Result<StoredMatrix> {
    let (count, mut place) = (shape[0].min(shape[1]), 0);
    let mut entries = Entries::new(shape, count, 1, None)?;
    lines.each_entry(count, true, |line| {
        place += 1;
        let (row, column, value) = entry(place, named_fields::<1>(line, &["VALUE"])?[0])?;
        entries.add(row, column, value)
    })?;
    entries.into_matrix()
}

fn by_rows(
    [rows, columns]: [u64; 2],
    lines: &mut Lines,
    parser: &mut NumberParser,
) -> Result<StoredMatrix> {
    let ((rows, columns), mut values) = (check_shape(rows, columns)?, Vec::new());
    lines.each_entry(rows as u64, true, |line| {
        let before = values.len();
        spaced(line).try_for_each(|field| push(&mut values, parser.finite(field)?))?;
        let found = values.len() - before;
        ensure!(found == columns, "{found} columns, where {columns} were declared");
        Ok(())
    })?;
    from_row_major(rows, columns, &values).map(StoredMatrix::Dense)
}

/// Integers come after a line with the shape, one value on a line.
fn by_columns(lines: &mut Lines, parser: &mut NumberParser) -> Result<StoredMatrix> {
    let (rows, columns) = lines.parse(|line| {
        let [rows, columns] = named_fields(line, &["ROWS", "COLUMNS"])?;
        check_shape(whole_number(rows)?, whole_number(columns)?)
    })?;
    let mut values = Vec::new();
    lines.each_entry((rows * columns) as u64, false, |line| {
        push(&mut values, parser.finite(named_fields::<1>(line, &["VALUE"])?[0])?)
    })?;
    from_column_major(rows, columns, &values).map(StoredMatrix::Dense)
}
