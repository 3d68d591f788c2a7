//! Numbered lines, from a stream in any of the usual encodings.

use std::fmt;
use std::io::{self, Read};
use std::ops::Range;

use anyhow::{Context, Result, ensure};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::fields::{is_comment, quote, trim};
use crate::data::memory;
use crate::formats::file::{Forecast, Notes, Source, foreign};

/// Room for a vector of two million values on one line.
const LONGEST_LINE: usize = 64_000_000;
/// The most bytes of blank lines and comments between two lines of data.
const LONGEST_GAP: usize = 16_000_000;
const CHUNK: usize = 1 << 16;
/// A zero byte among this many at the start shows that a file is not text.
const BYTES_CHECKED_FOR_TEXT: usize = 512;

/// A line that is kept to be judged later. It shows as its number and the start of its text.
#[derive(Clone)]
pub struct Line {
    pub number: u64,
    pub text: Vec<u8>,
}

impl fmt::Display for Line {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "line {}, {}", self.number, quote(&self.text))
    }
}

/// A cursor over lines that end in LF, CRLF or CR.
pub struct Lines {
    stream: Box<dyn Read>,
    forecast: Option<Forecast>,
    buffer: Vec<u8>,
    /// The current line, without its end.
    line: Range<usize>,
    /// Where the next line starts in the buffer.
    unread: usize,
    number: u64,
    after_carriage_return: bool,
    unterminated: bool,
    /// The bytes of blank lines and comments since the last line of data.
    gap: usize,
}

impl Lines {
    /// Text with the byte-order mark of UTF-16 becomes UTF-8, and any other stays as it is.
    pub fn new(mut source: Source) -> Result<Self> {
        foreign::refuse(source.head())?;
        let mut lines = Self {
            forecast: source.forecast.take(),
            stream: Box::new(DecodeReaderBytesBuilder::new().utf8_passthru(true).build(source)),
            buffer: Vec::new(),
            line: 0..0,
            unread: 0,
            number: 0,
            after_carriage_return: false,
            unterminated: false,
            gap: 0,
        };
        lines.refill()?;
        ensure!(
            !lines.buffer.iter().take(BYTES_CHECKED_FOR_TEXT).any(|&byte| byte == 0),
            "this is neither a known binary format nor text; if it is UTF-16 without a byte-order \
             mark, convert it with `iconv -f UTF-16LE -t UTF-8 FILE` (or UTF-16BE)"
        );
        Ok(lines)
    }

    /// A second cursor at the same line, which ends after the whole lines of the next 64 kB or so.
    pub fn preview(&mut self) -> Result<Self> {
        let missing = (self.unread + CHUNK).saturating_sub(self.buffer.len());
        self.stream.by_ref().take(missing as u64).read_to_end(&mut self.buffer)?;
        let end = match self.buffer.get(self.unread..self.unread + CHUNK) {
            Some(ahead) => {
                self.unread + memchr::memrchr2(b'\n', b'\r', ahead).map_or(0, |at| at + 1)
            }
            None => self.buffer.len(),
        };
        Ok(Self {
            stream: Box::new(io::empty()),
            forecast: None,
            buffer: self.buffer[..end].to_vec(),
            line: self.line.clone(),
            ..*self
        })
    }

    /// The current line, without the space around it.
    pub fn text(&self) -> &[u8] {
        trim(&self.buffer[self.line.clone()])
    }

    /// A copy of the current line.
    pub fn current(&self) -> Line {
        Line { number: self.number, text: self.text().to_vec() }
    }

    /// The current line with the space around it, for formats with fixed columns.
    pub fn untrimmed(&self) -> &[u8] {
        &self.buffer[self.line.clone()]
    }

    /// The current line's number, from one.
    pub fn number(&self) -> u64 {
        self.number
    }

    /// Runs `parse` on the current line, and puts the line's number on its error.
    pub fn parse<T>(&self, parse: impl FnOnce(&[u8]) -> Result<T>) -> Result<T> {
        parse(self.text()).with_context(|| format!("line {}", self.number))
    }

    /// Moves to the next line, blank or not. At the end it returns false.
    pub fn advance(&mut self) -> Result<bool> {
        self.finish_line_end()?;
        let mut length = 0;
        let ended = loop {
            let unsearched = &self.buffer[self.unread + length..];
            let end = memchr::memchr2(b'\n', b'\r', unsearched);
            length += end.unwrap_or(unsearched.len());
            ensure!(
                length <= LONGEST_LINE,
                "line {}: longer than the limit of {}",
                self.number + 1,
                memory::display(LONGEST_LINE as u64)
            );
            if end.is_some() || !self.refill()? {
                break end.is_some();
            }
        };
        self.line = self.unread..self.unread + length;
        self.unread = self.line.end + usize::from(ended);
        self.after_carriage_return = ended && self.buffer[self.line.end] == b'\r';
        self.unterminated |= !ended && length > 0;
        self.number += u64::from(ended || length > 0);
        Ok(ended || length > 0)
    }

    /// Moves to the next line that is neither blank nor a comment.
    pub fn advance_to_data(&mut self) -> Result<bool> {
        self.advance_past(holds_no_data)
    }

    /// The text after the current line: so many `bytes` or more, unless it ends sooner.
    pub fn ahead(&mut self, bytes: usize) -> Result<&[u8]> {
        self.finish_line_end()?;
        self.read_on(bytes)?;
        Ok(&self.buffer)
    }

    /// Moves past so many `bytes` of the text ahead, which are so many whole `lines`.
    pub fn skip(&mut self, bytes: usize, lines: u64) {
        (self.unread, self.number) = (self.unread + bytes, self.number + lines);
    }

    pub fn cut_short(&self, done: u64, count: u64) -> String {
        format!("line {}: cut short after {done} of {count} entries", self.number)
    }

    /// Parses `count` lines of data, of which the current one is the first if `started`.
    pub fn each_entry(
        &mut self,
        count: u64,
        started: bool,
        mut parse: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        for done in 0..count {
            let found = (started && done == 0) || self.advance_to_data()?;
            ensure!(found, self.cut_short(done, count));
            self.parse(&mut parse)?;
        }
        Ok(())
    }

    /// Refuses any data after the `count` entries that have been read.
    pub fn expect_end(&mut self, count: u64) -> Result<()> {
        let more = self.advance_to_data()?;
        ensure!(!more, "line {}: more than the {count} entries that were declared", self.number);
        Ok(())
    }

    /// Moves to the next line that is not `skipped`.
    #[inline]
    pub fn advance_past(&mut self, skipped: impl Fn(&[u8]) -> bool) -> Result<bool> {
        self.gap = 0;
        while self.advance()? {
            if !skipped(self.text()) {
                return Ok(true);
            }
            self.pass_over()?;
        }
        Ok(false)
    }

    /// Counts the current line as holding no data, so that an endless run of such lines ends.
    pub fn pass_over(&mut self) -> Result<()> {
        self.gap += self.line.len() + 1;
        ensure!(
            self.gap <= LONGEST_GAP,
            "line {}: more than the limit of {} without any data",
            self.number,
            memory::display(LONGEST_GAP as u64)
        );
        Ok(())
    }

    /// The fields that the whole file is likely to hold at least, if `fields` have been read.
    pub fn expected_fields(&self, fields: u64) -> Result<f64> {
        let Some(forecast) = &self.forecast else { return Ok(fields as f64) };
        Ok(forecast.fields(fields)?)
    }

    /// Notes a missing last line end, which is the only sign of a file cut inside its last number.
    pub fn finish(self, notes: &mut Notes) {
        if self.unterminated {
            notes.push("the last line has no line end, so check that it is whole".into());
        }
    }

    /// Leaves the current line, and the LF that may follow its CR.
    fn finish_line_end(&mut self) -> Result<()> {
        self.line = 0..0;
        if std::mem::take(&mut self.after_carriage_return)
            && (self.unread < self.buffer.len() || self.refill()?)
            && self.buffer[self.unread] == b'\n'
        {
            self.unread += 1;
        }
        Ok(())
    }

    fn refill(&mut self) -> Result<bool> {
        self.read_on(CHUNK)
    }

    fn read_on(&mut self, bytes: usize) -> Result<bool> {
        self.buffer.drain(..self.unread);
        self.unread = 0;
        self.buffer.try_reserve(bytes)?;
        Ok(self.stream.by_ref().take(bytes as u64).read_to_end(&mut self.buffer)? > 0)
    }
}

/// Whether a line is blank or a comment.
#[inline]
pub fn holds_no_data(text: &[u8]) -> bool {
    // A spreadsheet writes an empty row as separators alone. A lone `""` is how pandas writes a
    // missing value in a single column.
    let is_blank = || text != b"\"\"" && text.iter().all(|byte| b",; \t\"".contains(byte));
    !text.first().is_some_and(u8::is_ascii_digit) && (is_blank() || is_comment(text))
}

#[cfg(test)]
mod tests {
    use std::io::Cursor;

    use super::*;

    fn lines_of(text: String) -> Vec<(u64, String)> {
        let mut lines = Lines::new(Source::new(Cursor::new(text), u64::MAX).unwrap()).unwrap();
        let mut all = Vec::new();
        while lines.advance().unwrap() {
            all.push((lines.number(), String::from_utf8_lossy(lines.text()).into_owned()));
        }
        all
    }

    #[test]
    fn blank_lines_are_kept_and_counted_with_every_line_end() {
        let expected = [(1, "a"), (2, ""), (3, "b"), (4, "")].map(|(n, text)| (n, text.into()));
        for end in ["\n", "\r\n", "\r"] {
            assert_eq!(lines_of(["a", "", "b", "", ""].join(end)), expected);
        }
    }

    #[test]
    fn a_line_end_may_straddle_two_reads() {
        for length in CHUNK - 2..=CHUNK {
            let long = "x".repeat(length);
            assert_eq!(lines_of(format!("{long}\r\ny")), [(1, long), (2, "y".into())]);
        }
    }
}
