//! What precedes the first row of a table: comments, titles and a header.

use std::collections::VecDeque;

use anyhow::{Result, bail, ensure};

use super::fields::{is_comment, quote, without_comment};
use super::lines::{Line, Lines};
use super::number::NumberParser;

/// More lines of plain words than this are a file of some other kind.
const MOST_TITLES: usize = 100;
const COMMENTS_KEPT: usize = 1000;

#[derive(Clone, Default)]
pub struct Preamble {
    /// The lines that are neither comments nor rows.
    pub titles: Vec<Line>,
    /// Without their marks.
    pub comments: VecDeque<Line>,
}

impl Preamble {
    /// Moves to the first row, or to a Matrix Market banner.
    pub fn read(lines: &mut Lines) -> Result<Self> {
        let mut preamble = Self::default();
        preamble.extend(lines)?;
        Ok(preamble)
    }

    /// Goes on past the current line, as [`Self::read`] does from the start.
    pub fn extend(&mut self, lines: &mut Lines) -> Result<()> {
        while lines.advance()? {
            let (line, text) = (lines.number(), lines.text());
            if is_market_banner(text) || (!is_comment(text) && is_row(text)) {
                return Ok(());
            }
            if is_comment(text) {
                let marks = text.iter().take_while(|byte| b"#%!/".contains(byte)).count();
                if self.comments.len() == COMMENTS_KEPT {
                    self.comments.pop_front();
                }
                self.comments.push_back(Line { number: line, text: text[marks..].to_vec() });
            } else if words(text).next().is_some() && !is_separator_hint(text) {
                self.titles.push(lines.current());
                ensure!(
                    self.titles.len() <= MOST_TITLES,
                    "line {line}: no row of numbers yet, after the limit of {MOST_TITLES} title lines"
                );
            }
            lines.pass_over()?;
        }
        match self.titles.last() {
            Some(last) => bail!(
                "line {}: {} is not a row of numbers, and none follows",
                last.number,
                quote(&last.text)
            ),
            None => bail!("the file holds no numbers"),
        }
    }

    /// Titles and comments, in the file's order.
    pub fn in_order(&self) -> Vec<&Line> {
        let mut remarks: Vec<_> = self.titles.iter().chain(&self.comments).collect();
        remarks.sort_by_key(|remark| remark.number);
        remarks
    }
}

/// Whether a line is the first of a Matrix Market file, and so no mere comment.
pub fn is_market_banner(line: &[u8]) -> bool {
    const NAME: &[u8] = b"MatrixMarket";
    let name = line.strip_prefix(b"%%").map(<[u8]>::trim_ascii_start).or(line.strip_prefix(b"%"));
    name.and_then(|name| name.get(..NAME.len())).is_some_and(|name| name.eq_ignore_ascii_case(NAME))
}

/// The pieces of a line whose separator is not known yet.
pub fn words(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    line.split(|byte| b" \t,;\"".contains(byte)).filter(|word| !word.is_empty())
}

/// Whether a word is a number, or was meant as one.
pub fn looks_numeric(word: &[u8]) -> bool {
    let start = word.iter().find(|byte| !b"+-.[(".contains(byte));
    start.is_some_and(u8::is_ascii_digit)
        || ["NA", "N/A", "null"].iter().any(|gap| word.eq_ignore_ascii_case(gap.as_bytes()))
        || (word.starts_with(b"#") && !is_comment(word))
}

/// Whether a line is the `sep=;` that tells a spreadsheet how to split the rest.
fn is_separator_hint(line: &[u8]) -> bool {
    matches!(line.strip_prefix(b"sep="), Some([] | [_]))
}

/// Tells a row from a title. A row may have text columns or a misprint, and a title a few numbers.
fn is_row(line: &[u8]) -> bool {
    /// The words at the start of a line that are examined.
    const SAMPLE: usize = 256;
    let sample = || words(without_comment(line)).take(SAMPLE);
    let mut parser = NumberParser::default();
    let numbers = sample().filter(|word| parser.any(word).is_some()).count();
    // pandas heads its index column with nothing, and unnamed columns with 0, 1, 2.
    if matches!(line, [b',' | b';', b'0', ..]) && counts_from_zero(line) {
        return false;
    }
    2 * numbers > sample().count()
        || (numbers >= 4 && !line.iter().any(|byte| b"=:".contains(byte)))
        || (sample().count() > 0 && sample().all(looks_numeric))
}

/// Whether a line reads exactly 0, 1, 2 and so on.
pub fn counts_from_zero(line: &[u8]) -> bool {
    words(line).zip(0u64..).all(|(word, index)| word == index.to_string().as_bytes())
}
