//! Comments and the fields of a line.
//!
//! The `csv` crate cannot split them: it reads `"2"3` as 23, overlooks a quote that follows a space,
//! and does not take a run of spaces and tabs for one separator.

use anyhow::{Result, ensure};

/// What a spreadsheet puts in a cell that has no value. These must not pass for comments.
const CELL_ERRORS: [&str; 7] = ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"];
/// A no-break space, a byte-order mark (in mid-file after `cat`), and the end mark of DOS.
const INVISIBLE: [&str; 3] = ["\u{a0}", "\u{feff}", "\x1a"];

/// Removes space of any kind from both ends.
#[inline]
pub fn trim(text: &[u8]) -> &[u8] {
    let mut text = text.trim_ascii();
    while let [first, ..] = text
        && !(first.is_ascii_graphic() && text[text.len() - 1].is_ascii_graphic())
        && let Some(shorter) = INVISIBLE.iter().find_map(|mark| {
            text.strip_prefix(mark.as_bytes()).or(text.strip_suffix(mark.as_bytes()))
        })
    {
        text = shorter.trim_ascii();
    }
    text
}

pub fn is_comment(line: &[u8]) -> bool {
    match line {
        [b'#', ..] => !CELL_ERRORS.iter().any(|error| line.starts_with(error.as_bytes())),
        _ => matches!(line, [b'%' | b'!', ..] | [b'/', b'/', ..]),
    }
}

/// Cuts a line at a `#` that follows a space and is outside quotes.
pub fn without_comment(line: &[u8]) -> &[u8] {
    let mut quoted = false;
    for at in memchr::memchr2_iter(b'#', b'"', line) {
        if line[at] == b'"' {
            quoted = !quoted;
        } else if !quoted && matches!(line[..at], [.., b' ' | b'\t']) && is_comment(&line[at..]) {
            return &line[..at];
        }
    }
    line
}

/// The fields of a line in a format that splits at spaces.
#[inline]
pub fn spaced(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    Separator::Space.split(without_comment(line))
}

/// The first `N` of the [`spaced`] fields, which must be as many as the `names`.
#[inline]
pub fn named_fields<'a, const N: usize>(line: &'a [u8], names: &[&str]) -> Result<[&'a [u8]; N]> {
    let (mut fields, mut count) = ([&line[..0]; N], 0);
    for field in spaced(line) {
        if count < N {
            fields[count] = field;
        }
        count += 1;
    }
    ensure!(count == names.len(), "expected `{}`, and found {}", names.join(" "), quote(line));
    Ok(fields)
}

/// What stands between fields.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Separator {
    /// Any run of spaces and tabs.
    Space,
    /// Each occurrence of one character, so that fields may be empty or hold spaces.
    Mark(u8),
}

impl Separator {
    /// The fields of a line, without the space and the double quotes around them.
    #[inline]
    pub fn split(self, line: &[u8]) -> impl Iterator<Item = &[u8]> {
        let mut rest = Some(line);
        std::iter::from_fn(move || {
            let mut text = rest?;
            while let [first @ (b' ' | b'\t'), after @ ..] = text
                && self != Self::Mark(*first)
            {
                text = after;
            }
            if text.is_empty() && self == Self::Space {
                return None;
            }
            let from = if text.starts_with(b"\"") { quoted_length(text) } else { 0 };
            let end = match self {
                Self::Space => memchr::memchr2(b' ', b'\t', &text[from..]),
                Self::Mark(mark) => memchr::memchr(mark, &text[from..]),
            };
            rest = end.map(|end| &text[from + end + 1..]);
            Some(match trim(end.map_or(text, |end| &text[..from + end])) {
                [b'"', inside @ .., b'"'] => trim(inside),
                field => field,
            })
        })
    }

    /// The number of fields, not counting empty ones at the end.
    pub fn width(self, line: &[u8]) -> usize {
        let filled = self.split(line).zip(1..).filter(|(field, _)| !field.is_empty());
        filled.last().map_or(0, |(_, width)| width)
    }
}

/// The length up to the closing quote, or all there is. A doubled quote closes and opens again.
fn quoted_length(text: &[u8]) -> usize {
    let mut closing = memchr::memchr_iter(b'"', text).skip(1).step_by(2);
    closing.find(|&at| text.get(at + 1) != Some(&b'"')).unwrap_or(text.len())
}

/// A piece of a file as a message may show it: short, and without control characters.
pub fn quote(text: &[u8]) -> String {
    const SHOWN: usize = 60;
    let shown = String::from_utf8_lossy(&text[..text.len().min(SHOWN)]);
    let shown = shown.replace('\t', " ").replace(char::is_control, "\u{fffd}");
    format!("`{shown}{}`", if text.len() > SHOWN { "…" } else { "" })
}
