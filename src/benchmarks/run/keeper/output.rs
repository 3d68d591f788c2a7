//! Searches a program's output as it comes, and keeps only its end.

use std::io::Read;

use anyhow::Result;
use regex::bytes::{Regex, RegexBuilder};

/// The bytes read at once. A line that is longer is searched in parts of about this size.
const BLOCK: usize = 64 << 10;
/// So many bytes are searched again with the next block, so that no match is lost between them.
const OVERLAP: usize = 2 << 10;
const TAIL_LINES: usize = 10;

pub struct Output {
    time: Option<Regex>,
    expected: Option<Regex>,
    pub printed_time: Option<String>,
    pub has_expected: bool,
    /// What has yet to be searched, after the overlap.
    bytes: Vec<u8>,
}

impl Output {
    pub fn new(time: Option<&str>, expected: Option<&str>) -> Result<Self> {
        let compile = |pattern| RegexBuilder::new(pattern).multi_line(true).crlf(true).build();
        let (time, expected) = (time.map(compile).transpose()?, expected.map(compile).transpose()?);
        Ok(Self {
            has_expected: expected.is_none(),
            time,
            expected,
            printed_time: None,
            bytes: Vec::new(),
        })
    }

    /// Reads until every writer has gone.
    pub fn read(mut self, mut pipe: impl Read) -> Self {
        loop {
            let count = pipe.by_ref().take(BLOCK as u64).read_to_end(&mut self.bytes).unwrap_or(0);
            if count < BLOCK {
                self.search(self.bytes.len());
                return self;
            }
            // Searches begin and end between lines where they can, so that `^` and `$` hold.
            let line_start = |end: usize| {
                let from = end.saturating_sub(BLOCK);
                memchr::memrchr2(b'\n', b'\r', &self.bytes[from..end])
                    .map_or(end, |at| from + at + 1)
            };
            let end = line_start(self.bytes.len());
            let kept = line_start(end.saturating_sub(OVERLAP));
            self.search(end);
            self.bytes.drain(..kept);
        }
    }

    fn search(&mut self, end: usize) {
        let text = &self.bytes[..end];
        self.has_expected =
            self.has_expected || self.expected.iter().any(|pattern| pattern.is_match(text));
        let last = self
            .time
            .as_ref()
            .and_then(|pattern| pattern.captures_at(text, pattern.find_iter(text).last()?.start()));
        if let Some(groups) = last {
            let group = groups.get(1).map_or(&[][..], |group| group.as_bytes());
            self.printed_time = Some(String::from_utf8_lossy(group).into_owned());
        }
    }

    pub fn tail(&self) -> String {
        let text = String::from_utf8_lossy(&self.bytes[self.bytes.len().saturating_sub(OVERLAP)..]);
        let lines = Vec::from_iter(text.split(['\n', '\r']).filter(|line| !line.is_empty()));
        lines[lines.len().saturating_sub(TAIL_LINES)..].join("\n")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_match_is_found_wherever_the_blocks_end() {
        for (filler, gap) in itertools::iproduct!(["x", "line\n"], BLOCK - 40..BLOCK + 4) {
            let text = [
                &filler.repeat(BLOCK + 4)[..gap],
                "\ntook 1 s\ntook 23.5 s\r\nok\n",
                &filler.repeat(3 * BLOCK),
            ]
            .concat();
            let output =
                Output::new(Some("took ([0-9.]+)"), Some("^ok$")).unwrap().read(text.as_bytes());
            assert_eq!((output.printed_time.as_deref(), output.has_expected), (Some("23.5"), true));
            assert!(output.bytes.capacity() <= 8 * BLOCK);
        }
    }

    #[test]
    fn the_tail_is_the_last_lines() {
        let text = String::from_iter((0..100_000).map(|line| format!("{line}\n")));
        let output = Output::new(None, Some("never")).unwrap().read(text.as_bytes());
        assert!(!output.has_expected && output.tail().starts_with("99990\n99991\n"));
    }
}
