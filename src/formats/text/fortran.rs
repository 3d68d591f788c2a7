//! Lines written under a Fortran format such as `(16I5)` or `(1P,4D20.12)`, whose fields may touch.

use std::ops::Range;

use anyhow::{Context, Result, ensure};
use itertools::Itertools;

use super::fields::{quote, spaced, trim};
use super::lines::Lines;
use super::number::{NumberParser, whole_number};
use crate::formats::file::push;

/// Bounds on what a format's text and its repeat counts may cost.
const LONGEST_FORMAT: usize = 200;
const MOST_ITEMS: usize = 1 << 16;
/// Punched cards have a sequence number after this column.
const CARD_COLUMNS: usize = 72;

/// An edit descriptor, with its width.
#[derive(Clone, Copy)]
enum Item {
    Number(usize),
    Skip(usize),
}

#[derive(Default)]
pub struct FortranFormat {
    /// The columns of each number on a full line. There is at least one.
    columns: Vec<Range<usize>>,
    /// Whether Fortran would shift a number that has no decimal point, and one without an exponent.
    implies_point: bool,
    scales: bool,
}

impl FortranFormat {
    /// The formats on a line, each in its own parentheses.
    pub fn split(line: &[u8]) -> impl Iterator<Item = &[u8]> {
        let mut depth = 0usize;
        line.split_inclusive(move |&byte| {
            depth = (depth + usize::from(byte == b'(')).saturating_sub(usize::from(byte == b')'));
            byte == b')' && depth == 0
        })
    }

    pub fn parse(text: &[u8]) -> Result<Self> {
        Self::of(text)
            .with_context(|| format!("{} is not a format like (16I5) or (1P,4E20.12)", quote(text)))
    }

    fn of(text: &[u8]) -> Option<Self> {
        let text = str::from_utf8(text).ok()?.to_ascii_uppercase().replace(' ', "");
        let (mut format, mut end) = (Self::default(), 0);
        let mut rest = text.strip_prefix('(').filter(|rest| rest.len() <= LONGEST_FORMAT)?;
        for item in format.group(&mut rest)? {
            let (Item::Number(width) | Item::Skip(width)) = item;
            end += width;
            format.columns.extend(matches!(item, Item::Number(_)).then_some(end - width..end));
        }
        (!format.columns.is_empty()).then_some(format)
    }

    /// Takes the items up to a closing parenthesis from `rest`, with their repeats spelled out.
    fn group(&mut self, rest: &mut &str) -> Option<Vec<Item>> {
        let mut items = Vec::new();
        loop {
            let count = take_number(rest);
            let repeats = || usize::try_from(count.unwrap_or(1)).ok().filter(|&count| count > 0);
            let mut letters = rest.chars();
            let letter = letters.next();
            *rest = letters.as_str();
            let repeated = match letter {
                None | Some(')') => return Some(items),
                Some(',') => continue,
                Some('P') => {
                    self.scales = count? != 0;
                    continue;
                }
                Some('X') => vec![Item::Skip(1)],
                Some('(') => self.group(rest)?,
                Some(letter @ ('I' | 'E' | 'D' | 'F' | 'G')) => vec![self.number(letter, rest)?],
                _ => return None,
            };
            if items.len() + repeated.len() * repeats()? > MOST_ITEMS {
                return None;
            }
            items.extend(repeated.repeat(repeats()?));
        }
    }

    /// Takes what follows the `letter` of a descriptor such as `I5`, `ES20.12` or `E25.16E3`.
    fn number(&mut self, letter: char, rest: &mut &str) -> Option<Item> {
        *rest = rest.trim_start_matches(['S', 'N']);
        let width = usize::try_from(take_number(rest)?).ok().filter(|&width| width > 0)?;
        for mark in ['.', 'E'] {
            if let Some(after) = rest.strip_prefix(mark) {
                *rest = after;
                self.implies_point |= take_number(rest)? > 0 && mark == '.' && letter != 'I';
            }
        }
        Some(Item::Number(width))
    }

    /// Reads `count` whole numbers from the next lines.
    pub fn indices(&self, lines: &mut Lines, count: u64, what: &str) -> Result<Vec<u64>> {
        self.read(lines, count, what, whole_number)
    }

    /// Reads `count` finite numbers from the next lines.
    pub fn values(&self, lines: &mut Lines, count: u64, what: &str) -> Result<Vec<f64>> {
        let (mut parser, mut text) = (NumberParser::default(), Vec::new());
        self.read(lines, count, what, |field| {
            text.clear();
            text.extend(field);
            // Old compilers wrote 0.5E 01, and any may drop the letter: 0.5+01.
            match text.iter().rposition(|byte| b" +-".contains(byte)).filter(|&at| at > 0) {
                Some(at) if text[at] == b' ' && text[at - 1].is_ascii_alphabetic() => text[at] = b'+',
                Some(at) if text[at] != b' ' && text[..at].contains(&b'.') && !text[at - 1].is_ascii_alphabetic() => {
                    text.insert(at, b'e')
                }
                _ => {}
            }
            let value = parser.finite(&text)?;
            let shifted = (self.implies_point && !text.contains(&b'.'))
                || (self.scales && !text.iter().any(u8::is_ascii_alphabetic));
            ensure!(
                value == 0.0 || !shifted,
                "under this format, Fortran would scale {} and C would not; write it as {value:.16E}",
                quote(field)
            );
            Ok(value)
        })
    }

    fn read<T>(
        &self,
        lines: &mut Lines,
        count: u64,
        what: &str,
        mut parse: impl FnMut(&[u8]) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut all = Vec::new();
        while (all.len() as u64) < count {
            let (found, done) = (lines.advance_to_data()?, all.len());
            ensure!(found, "line {}: cut short after {done} of {count} {what}", lines.number());
            let expected = (count - done as u64).min(self.columns.len() as u64) as usize;
            let items = match self.in_columns(lines.untrimmed(), expected, &mut parse) {
                Some(items) => items,
                None => {
                    lines.parse(|line| self.out_of_columns(line, expected, what, &mut parse))?
                }
            };
            items.into_iter().try_for_each(|item| push(&mut all, item))?;
        }
        Ok(all)
    }

    /// Reads a line as Fortran does, which ignores whatever follows the `expected` numbers. Each
    /// must end with its last column, so that no number is cut in two.
    fn in_columns<T>(
        &self,
        line: &[u8],
        expected: usize,
        parse: &mut impl FnMut(&[u8]) -> Result<T>,
    ) -> Option<Vec<T>> {
        let (columns, mut end) = (&self.columns[..expected], 0);
        let last = columns.last()?;
        let ignored = line.get(last.end..)?.trim_ascii_end();
        let apart = ignored.first().is_none_or(u8::is_ascii_whitespace)
            || ignored.len() % last.len() == 0
            || last.end == CARD_COLUMNS && line.trim_ascii_end().len() == CARD_COLUMNS + 8;
        let numbers = columns.iter().map(|column| {
            let (skipped, field) = (&line[end..column.start], &line[column.clone()]);
            end = column.end;
            let aligned = skipped.trim_ascii().is_empty() && field.last()?.is_ascii_graphic();
            aligned.then(|| parse(trim(field)).ok())?
        });
        apart.then(|| numbers.collect())?
    }

    /// Reads a line whose writer did not keep to its own format: split at spaces, or into fields of
    /// one width from the line's end. SciPy's fields are one column too narrow.
    fn out_of_columns<T>(
        &self,
        line: &[u8],
        expected: usize,
        what: &str,
        parse: &mut impl FnMut(&[u8]) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut outcome = None;
        if spaced(line).count() == expected {
            outcome = Some(spaced(line).map(&mut *parse).try_collect());
        }
        let declared = self.columns[0].end;
        let narrower = (self.implies_point && declared > 1).then(|| declared - 1);
        for width in [declared].into_iter().chain(narrower) {
            if !matches!(outcome, Some(Ok(_))) && line.len().div_ceil(width) == expected {
                let items: Result<_> =
                    line.rchunks(width).rev().map(|field| parse(trim(field))).try_collect();
                outcome = if items.is_ok() { Some(items) } else { outcome.or(Some(items)) };
            }
        }
        outcome.with_context(|| format!("expected {expected} {what}, and found {}", quote(line)))?
    }
}

/// Takes a small integer from the start of `rest`, if there is one.
fn take_number(rest: &mut &str) -> Option<i16> {
    let after = rest.trim_start_matches(|c: char| c.is_ascii_digit() || c == '-');
    let number = rest[..rest.len() - after.len()].parse().ok()?;
    *rest = after;
    Some(number)
}
