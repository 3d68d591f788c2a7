//! Lines written under a Fortran format such as `(16I5)` or `(1P,4D20.12)`, whose fields may touch.

use anyhow::{Context, Result, ensure};
use itertools::Itertools;

use super::{Lines, NumberParser, quote, spaced, trim, whole_number};
use crate::formats::array::push;

pub struct FortranFormat {
    per_line: usize,
    width: usize,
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
        Self::parts(text)
            .with_context(|| format!("{} is not a format like (16I5) or (1P,4E20.12)", quote(text)))
    }

    fn parts(text: &[u8]) -> Option<Self> {
        let text = str::from_utf8(text).ok()?.to_ascii_uppercase().replace(' ', "");
        let text = text.strip_prefix('(')?.trim_end_matches(')');
        // In (3(1P,E25.16)) the count stands outside.
        let (outer, text) = text.split_once('(').unwrap_or(("", text));
        let (outer_scale, outer) = outer.split_once('P').unwrap_or(("0", outer));
        let (scale, text) = text.split_once('P').unwrap_or((outer_scale, text));
        let (inner, size) = text.split_once(['I', 'E', 'D', 'F', 'G'])?;
        let count = |text: &str| match text.trim_matches(',') {
            "" => Some(1),
            digits => digits.parse::<u16>().ok().map(usize::from).filter(|&count| count > 0),
        };
        let (width, decimals) = size.split_once('.').unwrap_or((size, "0"));
        Some(Self {
            per_line: count(outer)? * count(inner)?,
            width: count(width.trim_start_matches(['S', 'N']))?,
            implies_point: decimals != "0" && !text.contains('I'),
            scales: scale.parse::<i8>().ok()? != 0,
        })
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
            let expected = (count - done as u64).min(self.per_line as u64) as usize;
            let items = lines.parse(|line| self.fields(line, expected, what, &mut parse))?;
            items.into_iter().try_for_each(|item| push(&mut all, item))?;
        }
        Ok(all)
    }

    /// Spaces are tried first, since some writers do not keep to their own widths: SciPy's fields
    /// are one too narrow. Numbers are set to the right, so widths are counted from the line's end.
    fn fields<T>(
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
        let narrower = (self.implies_point && self.width > 1).then(|| self.width - 1);
        for width in [self.width].into_iter().chain(narrower) {
            if !matches!(outcome, Some(Ok(_))) && line.len().div_ceil(width) == expected {
                let items: Result<_> =
                    line.rchunks(width).rev().map(|field| parse(trim(field))).try_collect();
                outcome = if items.is_ok() { Some(items) } else { outcome.or(Some(items)) };
            }
        }
        outcome.with_context(|| format!("expected {expected} {what}, and found {}", quote(line)))?
    }
}
