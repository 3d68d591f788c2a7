//! A table whose columns have known names.

use anyhow::{Result, bail, ensure};
use itertools::Itertools;

use super::Notes;
use super::array::{Numbers, push};
use super::content::{Content, Wanted};
use super::preamble::words;
use super::source::Source;
use super::table::Table;
use super::text::quote;

pub fn read<const N: usize>(
    source: Source,
    names: [&str; N],
    notes: &mut Notes,
) -> Result<Vec<[f64; N]>> {
    let (mut rows, listed) = (Vec::new(), names.join(" "));
    let numbers = match Content::of(source, Wanted::Matrix, notes)? {
        Content::Numbers(numbers) => numbers,
        Content::Table(lines, preamble) => {
            let table = Table::new(lines, preamble)?;
            if let Some(columns) = named(&table, names)? {
                let take = |row: &[f64]| push(&mut rows, columns.map(|column| row[column]));
                table.read_rows(
                    notes,
                    size_of::<[f64; N]>(),
                    |column| columns.contains(&column),
                    take,
                )?;
                notes
                    .insert(0, format!("read {} rows from the columns named {listed}", rows.len()));
                return Ok(rows);
            }
            Numbers::Dense(table.read_matrix(notes)?)
        }
    };
    let (count, columns) = numbers.shape();
    ensure!(
        columns == N,
        "expected `{listed}`, or a header that names them, and found {count} rows of {columns} columns"
    );
    let array = numbers.into_array()?;
    (0..count)
        .try_for_each(|row| push(&mut rows, std::array::from_fn(|column| array.at(row, column))))?;
    notes.insert(0, format!("read {count} rows of {listed}"));
    Ok(rows)
}

/// The columns that the last header names. One that has some of the names, but elsewhere than
/// usual, is not guessed at.
fn named<const N: usize>(table: &Table, names: [&str; N]) -> Result<Option<[usize; N]>> {
    for remark in table.preamble.remarks().into_iter().rev() {
        let start = remark.text.iter().position(|byte| !b"#%!/ \t".contains(byte)).unwrap_or(0);
        let text = remark.text[start..].to_ascii_lowercase();
        let text = text.rsplit(|byte| b":=".contains(byte)).next().unwrap_or_default();
        let is_unit = |word: &&[u8]| word.starts_with(b"[") || word.starts_with(b"(");
        let stem = |word: &[u8]| {
            let letters = word.iter().take_while(|byte| !b"[(".contains(byte));
            letters.copied().filter(|byte| !b"_'\"".contains(byte)).collect_vec()
        };
        let separated = table.separator.split(text).take(table.width + 1).map(<[u8]>::trim_ascii);
        let loose = words(text).filter(|word| !is_unit(word)).take(table.width + 1);
        let readings = [separated.map(stem).collect_vec(), loose.map(stem).collect_vec()];
        let Some(header) = readings.into_iter().find(|header| header.len() == table.width) else {
            continue;
        };
        let found = names
            .map(|name| header.iter().positions(|word| word == name.as_bytes()).exactly_one().ok());
        if found.iter().all(Option::is_some) {
            return Ok(Some(found.map(Option::unwrap_or_default)));
        }
        if found
            .iter()
            .enumerate()
            .filter(|(usual, found)| found.is_some_and(|at| at != *usual))
            .count()
            > 1
        {
            bail!(
                "line {}: the header {} does not name each of `{}` once",
                remark.line,
                quote(&remark.text),
                names.join(" ")
            );
        }
    }
    Ok(None)
}
