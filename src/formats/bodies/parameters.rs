//! The lines of numbers that some programs write above the bodies: a count, a time, parameters.

use anyhow::{Context, Result, bail};

use crate::formats::file::{Notes, require_bodies};
use crate::formats::text::{
    Lines, NumberParser, Preamble, Table, quote, whole_number, without_comment, words,
};

const MOST_LINES: usize = 5;
/// The rows that are looked at to learn the table's width.
const ROWS_COMPARED: usize = 4;

/// A line of numbers, as it would be split if it were a table's first row.
struct Line {
    number: u64,
    quoted: String,
    width: usize,
    /// With the empty fields at its end.
    full_width: usize,
    values: Vec<f64>,
    /// Its first field, if that is written as a count is.
    count: Option<u64>,
}

impl Line {
    fn new(lines: &Lines, preamble: &Preamble) -> Self {
        /// The fields that are searched for a count.
        const SAMPLE: usize = 64;
        let text = without_comment(lines.text());
        let (separator, mut parser) =
            (Table::separator_of(text, preamble), NumberParser::default());
        let first =
            separator.split(text).next().filter(|field| field.iter().all(u8::is_ascii_digit));
        Self {
            number: lines.number(),
            quoted: quote(text),
            width: if words(text).count() == 1 { 1 } else { separator.width(text) },
            full_width: separator.split(text).count(),
            values: separator
                .split(text)
                .take(SAMPLE)
                .filter_map(|field| parser.any(field))
                .collect(),
            count: first.and_then(|field| whole_number(field).ok()).filter(|&count| count > 0),
        }
    }

    /// Whether this is as wide as `row`. A row may leave its last columns empty, and a spreadsheet
    /// pads any line with empty ones.
    fn is_like(&self, row: &Self) -> bool {
        self.width == row.width || (self.full_width == row.full_width && 2 * self.width > row.width)
    }
}

pub struct ParameterLines {
    lines: Vec<Line>,
    row_width: usize,
}

impl ParameterLines {
    /// Moves from the first line of numbers to the first row of bodies.
    pub fn skip(lines: &mut Lines, preamble: &mut Preamble, bytes_per_body: usize) -> Result<Self> {
        let (mut preview, mut above) = (lines.preview()?, preamble.clone());
        let mut seen = vec![Line::new(&preview, &above)];
        while seen.len() < MOST_LINES + ROWS_COMPARED && above.extend(&mut preview).is_ok() {
            seen.push(Line::new(&preview, &above));
        }
        let starts_the_rows = |at: &usize| {
            let (above_row, row, rest) = (&seen[..*at], &seen[*at], &seen[at + 1..]);
            // A last line that is narrower than those above is a row cut short.
            let confirmed = match rest {
                [] => above_row.iter().all(|line| line.width < row.width),
                [second, ..] => second.is_like(row) || above_row.iter().all(|line| line.width == 1),
            };
            let wider_follows =
                rest.iter().take(ROWS_COMPARED).any(|line| 2 * row.width <= line.width);
            row.width > 1
                && confirmed
                && !wider_follows
                && !above_row.iter().any(|line| line.is_like(row))
        };
        let first_row = (1..seen.len().min(MOST_LINES + 1)).find(starts_the_rows).unwrap_or(0);
        let row_width = seen[first_row].width;
        seen.truncate(first_row);
        if let [Line { count: Some(count), width: 1, number, .. }] = seen[..] {
            require_bodies(count, bytes_per_body).with_context(|| format!("line {number}"))?;
        }
        seen.iter().try_for_each(|_| preamble.extend(lines))?;
        Ok(Self { lines: seen, row_width })
    }

    /// Refuses lines that could be a count that does not hold, or a row with a fault.
    pub fn check(&self, rows: usize, notes: &mut Notes) -> Result<()> {
        if !self.lines.iter().any(|line| line.values.contains(&(rows as f64))) {
            if let Some((line, count)) =
                self.lines.iter().find_map(|line| Some((line.number, line.count?)))
            {
                let cut = if (rows as u64) < count { "cut short: " } else { "" };
                bail!(
                    "{cut}line {line} announces {count} bodies, and {rows} follow; if it is neither a \
                     count nor a body, start it with #"
                );
            }
            if let Some(line) = self.lines.iter().find(|line| 2 * line.width > self.row_width) {
                bail!(
                    "line {}: {} columns, where the rows have {}; if it is not a body, start it with #",
                    line.number,
                    line.width,
                    self.row_width
                );
            }
        }
        let took = |line: &Line| {
            format!("took line {}, {}, for a count, a time or parameters", line.number, line.quoted)
        };
        notes.extend(self.lines.iter().map(took));
        Ok(())
    }
}
