//! Plain tables, split by space, commas or semicolons.

use std::cell::OnceCell;

use anyhow::{Context, Result, bail, ensure};

use super::fields::{Separator, quote, without_comment};
use super::lines::{Line, Lines};
use super::number::NumberParser;
use super::preamble::{Preamble, counts_from_zero, looks_numeric};
use super::splitter::{Piece, Splitter};
use crate::data::memory;
use crate::formats::file::{Notes, push};

/// The size of a table is forecast after this many fields, and then whenever they have doubled.
const FIELDS_BEFORE_FORECAST: usize = 1 << 19;
/// Allows for the error of a forecast.
const FORECAST_MARGIN: f64 = 1.05;
const SEMICOLON: Separator = Separator::Mark(b';');
const COMMA: Separator = Separator::Mark(b',');
const TAB: Separator = Separator::Mark(b'\t');

/// A table at its first row, which sets the separator and the width.
pub struct Table {
    lines: Lines,
    pub preamble: Preamble,
    pub separator: Separator,
    pub width: usize,
}

impl Table {
    pub fn new(lines: Lines, preamble: Preamble) -> Result<Self> {
        let row = without_comment(lines.text());
        let separator = Self::separator_of(row, &preamble);
        let width = separator.width(row);
        let table = Self { lines, preamble, separator, width };
        if let Some(title) = table.faulty_row() {
            bail!(
                "line {}: {} is neither a row of numbers nor a header; start a title with #",
                title.number,
                quote(&title.text)
            );
        }
        Ok(table)
    }

    /// The separator that gives a header and the row the same width, or else the one that leaves the
    /// fewest digits outside numbers. Of equals, the earlier wins.
    pub fn separator_of(row: &[u8], preamble: &Preamble) -> Separator {
        /// The bytes at the start of a row that are examined.
        const SAMPLE: usize = 4096;
        let mut parser = NumberParser::default();
        let candidates = [SEMICOLON, COMMA, Separator::Space, TAB].into_iter();
        let present = candidates.filter(|separator| match separator {
            Separator::Mark(mark) => row.contains(mark),
            Separator::Space => true,
        });
        let header = preamble.titles.last().map(|title| &title.text[..]);
        let best = present.min_by_key(|separator| {
            let sample = separator.split(&row[..row.len().min(SAMPLE)]);
            let words = sample.filter(|field| parser.any(field).is_none());
            let lost_digits = words.flatten().filter(|byte| byte.is_ascii_digit()).count();
            // Splitting at spaces finds numbers in "1, 2, 3" too.
            let splits_marks = *separator == Separator::Space
                && separator.split(row).any(|field| field.ends_with(b",") || field == b";");
            let fits = header.is_some_and(|header| {
                separator.width(header) > 1 && separator.width(header) == separator.width(row)
            });
            (splits_marks, !fits, lost_digits)
        });
        best.unwrap_or(Separator::Space)
    }

    /// A title that is probably the first row with a typo, and so must not be skipped.
    fn faulty_row(&self) -> Option<&Line> {
        let fits = |title: &&Line| self.separator.width(&title.text) == self.width;
        let is_number =
            |field: &[u8]| looks_numeric(field) && NumberParser::default().any(field).is_some();
        let titles = self.preamble.titles.iter();
        if self.width == 1 {
            // A single column has one name, so a second line of words is a faulty value.
            return titles.skip_while(|title| !fits(title)).nth(1);
        }
        titles.filter(fits).find(|title| {
            self.separator.split(&title.text).any(is_number) && !counts_from_zero(&title.text)
        })
    }

    /// The number of the first row's line.
    pub fn first_line(&self) -> u64 {
        self.lines.number()
    }

    /// The text of the first row.
    pub fn first_row(&self) -> &[u8] {
        self.lines.text()
    }

    /// The fields that the first row has places for, empty ones at the end included.
    pub fn full_width(&self) -> usize {
        self.separator.split(without_comment(self.lines.text())).count()
    }

    /// For each column, whether the first row has a number in it.
    pub fn numeric_columns(&self) -> Vec<bool> {
        let fields = self.separator.split(without_comment(self.lines.text())).take(self.width);
        fields.map(|field| NumberParser::default().any(field).is_some()).collect()
    }

    /// Hands each row to `take`, with zeros in the columns that are not `wanted`, which may hold
    /// anything. A row takes `row_bytes` of memory. Returns the number of rows.
    pub fn read_rows(
        mut self,
        notes: &mut Notes,
        row_bytes: usize,
        wanted: impl Fn(usize) -> bool + Sync,
        mut take: impl FnMut(&[f64]) -> Result<()>,
    ) -> Result<usize> {
        let (width, first_line) = (self.width, self.first_line());
        // pandas heads unnamed columns with their numbers.
        let numbered = self.preamble.titles.is_empty()
            && width > if self.separator == COMMA { 2 } else { 3 }
            && counts_from_zero(without_comment(self.lines.text()));
        let mut parser = NumberParser::default();
        let separator = self.separator;
        let mut splitter =
            Splitter::new(|parser: &mut NumberParser, line: &[u8], values: &mut Vec<f64>| {
                let mut count = 0;
                for field in separator.split(without_comment(line)) {
                    if count < width && wanted(count) {
                        values.push(
                            parser
                                .finite(field)
                                .with_context(|| format!("column {}", count + 1))?,
                        );
                    } else {
                        refuse_summary(field)?;
                        values.extend((count < width).then_some(0.0));
                    }
                    count += usize::from(count < width || !field.is_empty());
                }
                ensure!(count == width, "{count} columns, where line {first_line} has {width}");
                Ok(())
            });
        let (available, mut next_forecast) =
            (OnceCell::new(), FIELDS_BEFORE_FORECAST.div_ceil(width));
        let (mut pieces, mut rows) = (splitter.current(&self.lines, &mut parser)?, 0);
        while !pieces.is_empty() {
            for (line, row) in pieces.iter().flat_map(Piece::rows) {
                take(row).with_context(|| format!("line {line}"))?;
                rows += 1;
            }
            if rows >= next_forecast {
                let available = *available.get_or_init(memory::available);
                self.check_memory(rows, row_bytes, available)?;
                // Without a forecast, the rows that have been read are all there is to judge by.
                let too_many = (FORECAST_MARGIN * available as f64 / row_bytes as f64) as usize + 2;
                next_forecast = too_many.clamp(rows + 1, 2 * rows);
            }
            pieces = splitter.next(&mut self.lines, &mut parser, u64::MAX)?;
        }
        if numbered && parser.saw_decimal_mark() {
            bail!(
                "line {first_line}: 0,1,2,… could be a row or the numbers of the columns; remove \
                 the line, or write its numbers as 1.0"
            );
        }
        if self.separator != SEMICOLON {
            parser.check_commas()?;
        }
        if let Some(last) = self.preamble.titles.last() {
            notes.push(format!("took {last}, for a title or a header"));
        }
        self.lines.finish(notes);
        Ok(rows)
    }

    /// Reads these `columns` of each row, with a zero for any that is `None`.
    pub fn read_columns<const N: usize>(
        self,
        columns: [Option<usize>; N],
        notes: &mut Notes,
    ) -> Result<Vec<[f64; N]>> {
        let mut rows = Vec::new();
        let take = |row: &[f64]| push(&mut rows, columns.map(|at| at.map_or(0.0, |at| row[at])));
        self.read_rows(notes, size_of::<[f64; N]>(), |at| columns.contains(&Some(at)), take)?;
        Ok(rows)
    }

    /// Refuses a table that is sure to need more than the `available` bytes, before it does.
    fn check_memory(&self, rows_read: usize, row_bytes: usize, available: u64) -> Result<()> {
        let rows = self.lines.expected_fields((rows_read * self.width) as u64)? / self.width as f64;
        let needed = rows * row_bytes as f64;
        ensure!(
            needed <= FORECAST_MARGIN * available as f64,
            "its {rows:.1e} rows or more need {} of memory, and {} is available",
            memory::display(needed as u64),
            memory::display(available)
        );
        Ok(())
    }
}

/// Refuses a spreadsheet's row of totals, which only its label gives away.
fn refuse_summary(label: &[u8]) -> Result<()> {
    const LABELS: [&str; 7] =
        ["total", "totals", "subtotal", "grand total", "sum", "mean", "average"];
    let word = label.strip_suffix(b":").unwrap_or(label);
    ensure!(
        !LABELS.iter().any(|known| word.eq_ignore_ascii_case(known.as_bytes())),
        "the row {} seems to sum up the others; remove it, or give it another label",
        quote(label)
    );
    Ok(())
}
