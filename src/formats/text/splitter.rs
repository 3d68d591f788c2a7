//! Parses a text's lines of data on several threads, with the values and messages of one.
//!
//! Threads take pieces of whole lines ahead of the cursor. A piece counts only if all of it is sound.
//! From the first that is not, lines are parsed one at a time, which names the fault.

use std::num::NonZero;
use std::ops::Range;

use anyhow::{Result, ensure};
use rayon::prelude::*;

use super::fields::trim;
use super::lines::{Lines, holds_no_data};
use super::number::NumberParser;

const PIECE_BYTES: usize = 1 << 17;
const PIECES_PER_THREAD: usize = 8;
/// More would only wait for the file and for the caller.
const MOST_THREADS: usize = 16;

/// Appends a line's values, of which all lines have equally many.
pub trait Parse<T>: Fn(&mut NumberParser, &[u8], &mut Vec<T>) -> Result<()> + Sync {}
impl<T, F: Fn(&mut NumberParser, &[u8], &mut Vec<T>) -> Result<()> + Sync> Parse<T> for F {}

/// Some consecutive lines, parsed.
pub struct Piece<T> {
    values: Vec<T>,
    /// The number of each line of data, counted from `before`.
    numbers: Vec<u32>,
    before: u64,
    /// With blank ones and comments.
    lines: u32,
    parser: NumberParser,
}

impl<T> Piece<T> {
    fn new() -> Self {
        let (values, numbers, before, lines, parser) = Default::default();
        Self { values, numbers, before, lines, parser }
    }

    /// Each line of data, with its number.
    pub fn rows(&self) -> impl Iterator<Item = (u64, &[T])> {
        let rows = self.values.chunks_exact(self.values.len() / self.numbers.len());
        self.numbers.iter().map(|&number| self.before + u64::from(number)).zip(rows)
    }

    /// Whether the `text`, which ends with a line, has data and no fault.
    fn fill(&mut self, text: &[u8], parse: &impl Parse<T>) -> bool {
        let mut start = 0;
        self.values.clear();
        self.numbers.clear();
        (self.lines, self.parser) = Default::default();
        for end in memchr::memchr2_iter(b'\n', b'\r', text) {
            let line = trim(&text[std::mem::replace(&mut start, end + 1)..end]);
            self.lines += u32::from(!matches!(text[..=end], [.., b'\r', b'\n']));
            if !holds_no_data(line) {
                self.numbers.push(self.lines);
                if parse(&mut self.parser, line, &mut self.values).is_err() {
                    return false;
                }
            }
        }
        !self.numbers.is_empty()
    }
}

pub struct Splitter<T, F> {
    parse: F,
    pieces: Vec<Piece<T>>,
    is_serial: bool,
    /// Made for the first text that needs it, unless the caller is on a team already.
    pool: Option<rayon::ThreadPool>,
    threads: usize,
}

impl<T: Send, F: Parse<T>> Splitter<T, F> {
    pub fn new(parse: F) -> Self {
        let threads = match rayon::current_thread_index() {
            Some(_) => rayon::current_num_threads(),
            None => std::thread::available_parallelism().map_or(1, NonZero::get),
        };
        let threads = threads.min(MOST_THREADS);
        Self { parse, pieces: vec![Piece::new()], is_serial: false, pool: None, threads }
    }

    /// Parses the line that is current.
    pub fn current(&mut self, lines: &Lines, parser: &mut NumberParser) -> Result<&[Piece<T>]> {
        let piece = &mut self.pieces[0];
        piece.values.clear();
        piece.numbers.splice(.., [0]);
        piece.before = lines.number();
        lines.parse(|line| (self.parse)(parser, line, &mut piece.values))?;
        Ok(&self.pieces[..1])
    }

    /// Parses some of the next lines of data, and at `most` so many. There are none at the end.
    pub fn next(
        &mut self,
        lines: &mut Lines,
        parser: &mut NumberParser,
        most: u64,
    ) -> Result<&[Piece<T>]> {
        let sound = if self.is_serial { 0 } else { self.parse_ahead(lines, parser, most)? };
        self.is_serial = sound == 0;
        if self.is_serial && lines.advance_to_data()? {
            return self.current(lines, parser);
        }
        Ok(&self.pieces[..sound])
    }

    /// Parses exactly `count` lines, and hands `take` the values of some at a time.
    pub fn entries(
        mut self,
        (lines, parser): (&mut Lines, &mut NumberParser),
        count: u64,
        mut take: impl FnMut(&[T]) -> Result<()>,
    ) -> Result<()> {
        let mut done = 0;
        while done < count {
            let pieces = self.next(lines, parser, count - done)?;
            ensure!(!pieces.is_empty(), lines.cut_short(done, count));
            for piece in pieces {
                done += piece.numbers.len() as u64;
                take(&piece.values)?;
            }
        }
        Ok(())
    }

    /// Moves the cursor past the pieces that are sound, and counts them.
    fn parse_ahead(
        &mut self,
        lines: &mut Lines,
        parser: &mut NumberParser,
        mut most: u64,
    ) -> Result<usize> {
        let text = lines.ahead(self.threads * PIECES_PER_THREAD * PIECE_BYTES)?;
        let (spans, parse) = (cut(text), &self.parse);
        self.pieces.resize_with(self.pieces.len().max(spans.len()), Piece::new);
        let fill =
            |(piece, span): (&mut Piece<T>, &Range<usize>)| piece.fill(&text[span.clone()], parse);
        let is_alone = spans.len() <= 2 || self.threads == 1;
        if !is_alone && self.pool.is_none() && rayon::current_thread_index().is_none() {
            self.pool = Some(rayon::ThreadPoolBuilder::new().num_threads(self.threads).build()?);
        }
        let pieces = &mut self.pieces;
        let mut together = || pieces.par_iter_mut().zip(&spans).map(fill).collect();
        let are_sound: Vec<bool> = match &self.pool {
            _ if is_alone => pieces.iter_mut().zip(&spans).map(fill).collect(),
            Some(pool) => pool.install(together),
            None => together(),
        };
        for (index, (piece, span)) in self.pieces.iter_mut().zip(&spans).enumerate() {
            let count = piece.numbers.len() as u64;
            if !(are_sound[index] && count <= most && parser.absorb(&piece.parser)) {
                return Ok(index);
            }
            (most, piece.before) = (most - count, lines.number());
            lines.skip(span.len(), piece.lines.into());
        }
        Ok(spans.len())
    }
}

/// Cuts a `text` after line ends. What follows the last that is sure to be whole is left out.
fn cut(text: &[u8]) -> Vec<Range<usize>> {
    let text = text.strip_suffix(b"\r").unwrap_or(text);
    let whole = memchr::memrchr2(b'\n', b'\r', text).map_or(0, |end| end + 1);
    let next = |last: &Range<usize>| {
        let from = (last.end < whole).then(|| (last.end + PIECE_BYTES).min(whole - 1))?;
        let end = from + memchr::memchr2(b'\n', b'\r', &text[from..])?;
        Some(last.end..end + if text[end..].starts_with(b"\r\n") { 2 } else { 1 })
    };
    std::iter::successors(next(&(0..0)), next).collect()
}

#[cfg(test)]
mod tests {
    use std::io::Cursor;

    use super::*;
    use crate::formats::file::Source;

    /// Each value with its line, or the message.
    fn read(text: &str, most: u64, is_serial: bool) -> Result<Vec<(u64, f64)>, String> {
        let source = Source::new(Cursor::new(text.to_owned()), u64::MAX).unwrap();
        let (lines, parser) = (&mut Lines::new(source).unwrap(), &mut NumberParser::default());
        let parse = |parser: &mut NumberParser, line: &[u8], values: &mut Vec<f64>| {
            parser.finite(line).map(|value| values.push(value))
        };
        let (mut splitter, mut all) =
            (Splitter { is_serial, threads: 2, ..Splitter::new(parse) }, Vec::new());
        while (all.len() as u64) < most {
            match splitter
                .next(lines, parser, most - all.len() as u64)
                .map_err(|error| format!("{error:#}"))?
            {
                [] => break,
                pieces => all
                    .extend(pieces.iter().flat_map(Piece::rows).map(|(line, row)| (line, row[0]))),
            }
        }
        Ok(all)
    }

    #[test]
    fn threads_give_the_values_lines_and_messages_of_one() {
        let line = |at: usize| match at % 1000 {
            7 => "# a comment".into(),
            8 => String::new(),
            _ => format!("{at}.250000000000000"),
        };
        let sound = Vec::from_iter((0..120_000).map(line));
        for end in ["\n", "\r\n", "\r"] {
            let text = sound.join(end);
            for most in [u64::MAX, 110_001] {
                let found = read(&text, most, false).unwrap();
                assert!(
                    found.len() as u64 == most.min(119_760)
                        && found[110_000] == (110_223, 110_222.25)
                );
                assert_eq!(Ok(found), read(&text, most, true));
            }
            let faulty = text.replace("115000.25", "oops");
            assert!(read(&faulty, u64::MAX, false).unwrap_err().starts_with("line 115001: `oops"));
        }
        let commas = sound[..60_000].join("\n").replace('.', ",");
        let mixed = format!("{commas}{}1.5\n", "\n1".repeat(PIECE_BYTES));
        assert!(
            read(&mixed, u64::MAX, false).is_err_and(|error| error.contains("points and commas"))
        );
    }
}
