//! The Harwell-Boeing format and its successor, Rutherford-Boeing: a title, the number of lines in
//! each part, the type and the shape, the parts' Fortran formats, and a matrix in compressed columns.

use anyhow::{Context, Result, bail, ensure};
use itertools::{Itertools, izip};

use super::dense::from_row_major;
use super::sparse::{Entries, major_indices};
use super::stored::{StoredMatrix, Wanted};
use crate::formats::file::Notes;
use crate::formats::text::{FortranFormat, Lines, quote, spaced, whole_number};

/// Whether a text starts as this format does.
pub fn starts(mut preview: Lines) -> bool {
    find_type(&mut preview).is_ok()
        && preview.advance_to_data().is_ok()
        && preview.text().starts_with(b"(")
}

/// Moves to the line with the type, and returns the line counts above it. The title may be blank.
fn find_type(lines: &mut Lines) -> Result<Vec<u64>> {
    let mut counts = None;
    for _ in 0..3 {
        lines.advance_to_data()?;
        if let Some(counts) = counts.filter(|_| type_of(lines.text()).is_some()) {
            return Ok(counts);
        }
        counts = spaced(lines.text()).take(5).map(whole_number).try_collect().ok();
    }
    bail!("there is no line with a type such as RUA")
}

fn type_of(line: &[u8]) -> Option<[u8; 3]> {
    let letters =
        <[u8; 3]>::try_from(spaced(line).next()?).ok()?.map(|byte| byte.to_ascii_uppercase());
    let known = [&b"RIPCQ"[..], b"URSHZ", b"AE"];
    letters.iter().zip(known).all(|(letter, known)| known.contains(letter)).then_some(letters)
}

struct Header {
    letters: [u8; 3],
    shape: [u64; 2],
    count: u64,
}

impl Header {
    fn parse(line: &[u8]) -> Result<Self> {
        let numbers: Vec<_> = spaced(line).skip(1).take(3).map(whole_number).try_collect()?;
        let (Some(letters), &[rows, columns, count]) = (type_of(line), &numbers[..]) else {
            bail!("expected `TYPE ROWS COLUMNS ENTRIES`, and found {}", quote(line));
        };
        ensure!(letters[0] != b'C', "complex matrices are not supported");
        ensure!(letters[0] != b'Q', "the values of this matrix are in another file");
        ensure!(letters[2] == b'A', "the matrix is a list of finite elements; assemble it first");
        Ok(Self { letters, shape: [rows, columns], count })
    }

    fn mirror(&self) -> Option<f64> {
        match self.letters[1] {
            b'S' | b'H' => Some(1.0),
            b'Z' => Some(-1.0),
            _ => None,
        }
    }
}

/// Reads the matrix, or the right-hand side if a vector is wanted and the file has one.
pub fn read(mut lines: Lines, wanted: Wanted, notes: &mut Notes) -> Result<StoredMatrix> {
    let has_rhs = find_type(&mut lines)?.get(4).is_some_and(|&lines| lines > 0);
    let header = lines.parse(Header::parse)?;
    let Header { shape: [rows, columns], count, .. } = header;
    let mut entries = lines.parse(|_| Entries::new(header.shape, count, 1, header.mirror()))?;
    lines.advance_to_data()?;
    let (formats, formats_line) = (lines.text().to_vec(), lines.number());
    let format = |place| {
        let text = FortranFormat::split(&formats).nth(place).context("a format is missing");
        text.and_then(FortranFormat::parse).with_context(|| format!("line {formats_line}"))
    };
    let takes_rhs = has_rhs && wanted == Wanted::Vector;
    if has_rhs {
        lines.advance_to_data()?;
    }
    if takes_rhs {
        lines.parse(check_rhs)?;
    }

    let pattern = header.letters[0] == b'P';
    let starts = format(0)?.indices(&mut lines, columns + 1, "column pointers")?;
    let indices = format(1)?.indices(&mut lines, count, "row indices")?;
    let values =
        if pattern { Vec::new() } else { format(2)?.values(&mut lines, count, "values")? };
    notes.push(format!("Harwell-Boeing or Rutherford-Boeing {}", header.letters.escape_ascii()));
    let matrix = if takes_rhs {
        notes.push("took its right-hand side".into());
        let values = format(if pattern { 2 } else { 3 })?.values(&mut lines, rows, "values")?;
        StoredMatrix::Dense(from_row_major(values.len(), 1, &values)?)
    } else {
        notes.extend(has_rhs.then(|| "it also holds a right-hand side".into()));
        let values = values.into_iter().chain(std::iter::repeat(1.0));
        for (column, row, value) in izip!(major_indices(&starts, 1, count)?, indices, values) {
            entries
                .add(row, column + 1, value)
                .with_context(|| format!("column {}", column + 1))?;
        }
        entries.into_matrix()?
    };
    // Guesses and solutions may follow a right-hand side.
    while has_rhs && lines.advance_to_data()? {}
    lines.expect_end(count)?;
    lines.finish(notes);
    Ok(matrix)
}

fn check_rhs(line: &[u8]) -> Result<()> {
    ensure!(matches!(line, [b'F' | b'f', ..]), "only a full right-hand side, of type F, is read");
    let count = spaced(line).find_map(|field| whole_number(field).ok()).unwrap_or(0);
    ensure!(count == 1, "a vector is wanted, and there are {count} right-hand sides");
    Ok(())
}
