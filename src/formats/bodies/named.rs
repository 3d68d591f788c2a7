//! Particles other than bodies: a table whose columns the caller names.

use anyhow::{Result, bail, ensure};
use itertools::Itertools;

use super::header::without_units;
use crate::formats::file::{Notes, Source, push};
use crate::formats::matrix::{Content, Wanted, plain};
use crate::formats::text::{Table, quote, words};

pub fn read<const N: usize>(
    source: Source,
    names: [&str; N],
    notes: &mut Notes,
) -> Result<Vec<[f64; N]>> {
    let listed = names.join(" ");
    let matrix = match Content::of(source, Wanted::Matrix, notes)? {
        Content::Matrix(matrix) => matrix,
        Content::Table(lines, preamble) => {
            let table = Table::new(lines, preamble)?;
            if let Some(columns) = named(&table, names)? {
                let rows = table.read_columns(columns, notes)?;
                let count = rows.len();
                notes.insert(0, format!("read {count} rows from the columns named {listed}"));
                return Ok(rows);
            }
            plain::read(table, notes)?
        }
    };
    let (count, columns) = (matrix.rows(), matrix.columns());
    ensure!(
        columns == N,
        "expected `{listed}`, or a header that names them, and found {count} rows of {columns} columns"
    );
    let (matrix, mut rows) = (matrix.into_dense()?, Vec::new());
    matrix.as_slice().as_chunks().0.iter().try_for_each(|&row| push(&mut rows, row))?;
    notes.insert(0, format!("read {count} rows of {listed}"));
    Ok(rows)
}

/// The columns that the last header names. One that has some of the names, but elsewhere than
/// usual, is not guessed at.
fn named<const N: usize>(table: &Table, names: [&str; N]) -> Result<Option<[Option<usize>; N]>> {
    for remark in table.preamble.in_order().into_iter().rev() {
        let text = without_units(&remark.text, false).to_ascii_lowercase();
        let labelled = text.rsplit(|byte| b":=".contains(byte)).next().unwrap_or_default();
        let readings = [labelled, &text].into_iter().flat_map(|text| {
            let most = table.width + 1;
            let separated = table.separator.split(text).take(most.min(table.separator.width(text)));
            [separated.collect_vec(), words(text).take(most).collect_vec()]
        });
        let Some(header) = readings.into_iter().find(|header| header.len() == table.width) else {
            continue;
        };
        let found = find(&header, names);
        if found.iter().all(Option::is_some) {
            return Ok(Some(found));
        }
        let moved = found.iter().zip(0..).filter(|(at, usual)| at.is_some_and(|at| at != *usual));
        if moved.count() > 1 {
            bail!(
                "line {}: the header {} does not name each of `{}` once",
                remark.number,
                quote(&remark.text),
                names.join(" ")
            );
        }
    }
    Ok(None)
}

/// The column of each name, unless there are two. A name may have a unit after it, as in `x_m`, if
/// all three axes have the same and no column has the bare name.
fn find<const N: usize>(header: &[&[u8]], names: [&str; N]) -> [Option<usize>; N] {
    let split = header.iter().map(|field| name_and_unit(field, &names)).collect_vec();
    names.map(|name| {
        let with = |fits: &dyn Fn(&[u8]) -> bool| {
            let columns = split.iter().positions(|column| {
                column.as_ref().is_some_and(|(found, unit)| *found == name && fits(unit))
            });
            columns.take(2).collect_vec()
        };
        let shared =
            |unit: &[u8]| split.iter().flatten().filter(|other| other.1 == unit).nth(2).is_some();
        let bare = with(&|unit| unit.is_empty());
        (if bare.is_empty() { with(&shared) } else { bare }).into_iter().exactly_one().ok()
    })
}

/// The one of `names` that a field such as `a_x`, `pos.x` or `x/m` starts with, and the rest of it.
fn name_and_unit<'a>(field: &[u8], names: &[&'a str]) -> Option<(&'a str, Vec<u8>)> {
    /// The words of a name that are examined.
    const MOST_PARTS: usize = 8;
    let parts = field.split(|byte| byte.is_ascii() && !byte.is_ascii_alphanumeric());
    let is_filler = |part: &[u8]| matches!(part, b"" | b"pos" | b"position" | b"coord");
    let parts = parts.filter(|part| !is_filler(part)).take(MOST_PARTS).collect_vec();
    (1..=parts.len()).rev().find_map(|at| {
        let name = names.iter().find(|name| name.as_bytes() == parts[..at].concat())?;
        Some((*name, parts[at..].concat()))
    })
}
