//! Numbers and phrases as people read them.

use std::fmt::Display;

use itertools::Itertools;
use serde_json::Value;

use crate::record::statistics::Ratio;

/// The columns that terminal output keeps within.
pub const WIDTH: usize = 100;

/// Three significant digits, or all the whole ones up to ten million.
pub fn number(value: f64) -> String {
    match value.abs() {
        size if !size.is_finite() => "?".into(),
        0.0 => "0".into(),
        size @ 1e-3..1e7 => {
            // A value that rounds up to a power of ten has one more whole digit.
            let decimals = (2.0 - (size * 1.0005).log10().floor()).max(0.0);
            format!("{value:.*}", decimals as usize)
        }
        _ => scientific(value),
    }
}

pub fn scientific(value: f64) -> String {
    format!("{value:.1e}")
}

pub fn whole(value: f64) -> String {
    format!("{value:.0}")
}

pub fn percent(share: f64) -> String {
    // Adding zero turns a rounded −0 into 0.
    format!("{}%", (100.0 * share).round_ties_even() + 0.0)
}

pub fn bytes(count: f64) -> String {
    crate::data::memory::display(count as u64)
}

/// The unit that suits a time, and how many of it make a second.
pub fn time_unit(seconds: f64) -> (&'static str, f64) {
    let mut units = [("s", 1.0), ("ms", 1e3), ("µs", 1e6)].into_iter();
    units.find(|(_, scale)| seconds * scale >= 0.9995).unwrap_or(("ns", 1e9))
}

pub fn time(seconds: f64) -> String {
    let (unit, scale) = time_unit(seconds);
    format!("{} {unit}", number(seconds * scale))
}

/// A long time, to the second or the minute.
pub fn duration(seconds: f64) -> String {
    match seconds.round() as u64 {
        whole @ ..60 => format!("{whole} s"),
        whole @ ..3600 => format!("{} min {} s", whole / 60, whole % 60),
        whole => format!("{} h {} min", whole / 3600, whole / 60 % 60),
    }
}

pub fn interval([low, high]: [f64; 2]) -> String {
    format!("{}–{}", number(low), number(high))
}

/// `1.93× (1.88–1.97)`.
pub fn times(ratio: Ratio) -> String {
    let ends = ratio.interval.map(|ends| format!(" ({})", interval(ends)));
    format!("{}×{}", number(ratio.value), ends.unwrap_or_default())
}

/// `1 thread`, `2 threads`.
pub fn count(count: impl Display, noun: &str) -> String {
    let count = count.to_string();
    format!("{count} {noun}{}", if count == "1" { "" } else { "s" })
}

/// `a, b and c`.
pub fn list(items: impl IntoIterator<Item = impl Display>) -> String {
    match items.into_iter().collect_vec().split_last() {
        None => String::new(),
        Some((only, [])) => only.to_string(),
        Some((last, others)) => format!("{} and {last}", others.iter().join(", ")),
    }
}

pub fn value(value: &Value) -> String {
    let words =
        |items: Vec<Option<String>>| Some(command(&items.into_iter().collect::<Option<Vec<_>>>()?));
    let text = match value {
        Value::String(text) => Some(text.clone()),
        Value::Array(items) => {
            words(items.iter().map(|item| item.as_str().map(str::to_owned)).collect())
        }
        Value::Object(fields) => words(
            fields
                .iter()
                .map(|(name, value)| Some(format!("{name}={}", value.as_str()?)))
                .collect(),
        ),
        _ => None,
    };
    text.unwrap_or_else(|| value.to_string())
}

/// Words as a shell would take them back.
pub fn command(words: &[String]) -> String {
    let is_plain = |word: &str| {
        !word.is_empty()
            && word.chars().all(|c| c.is_ascii_alphanumeric() || "%+,-./:=@_".contains(c))
    };
    let quoted = |word: &String| match is_plain(word) {
        true => word.clone(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    };
    words.iter().map(quoted).join(" ")
}

/// Without the control characters, which a terminal would obey and XML forbids.
pub fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'), "\u{fffd}")
}

/// Printable, and cut to `most` characters in the middle, where paths and labels differ least.
/// Only a word that is too long by itself is cut within.
pub fn shortened(text: &str, most: usize) -> String {
    let mut letters = printable(text).chars().collect_vec();
    if letters.len() > most {
        let (start, end) = ((most - 1) / 2, letters.len() - most / 2);
        let start = letters[..start].iter().rposition(|&c| c == ' ').map_or(start, |at| at + 1);
        let end = end + letters[end..].iter().position(|&c| c == ' ').unwrap_or(0);
        letters.splice(start..end, ['…']);
    }
    letters.into_iter().collect()
}

/// A printable paragraph, broken between words into lines of at most so many characters.
pub fn lines(paragraph: &str, most: usize) -> Vec<String> {
    broken(paragraph, most, "")
}

/// A paragraph as lines of at most [`WIDTH`], all but the first indented.
pub fn wrapped(paragraph: &str) -> String {
    broken(paragraph, WIDTH, "  ").join("\n") + "\n"
}

fn broken(paragraph: &str, most: usize, indent: &str) -> Vec<String> {
    let mut lines = Vec::<String>::new();
    for word in printable(paragraph).split(' ').filter(|_| !paragraph.is_empty()) {
        match lines.last_mut() {
            None => lines.push(word.to_owned()),
            Some(line) if line.chars().count() + 1 + word.chars().count() <= most => {
                line.extend([" ", word]);
            }
            Some(_) => lines.push(format!("{indent}{word}")),
        }
    }
    lines
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_three_digits_across_powers_of_ten() {
        let shown = [0.012345, 9.996, 99.96, 12345.6, 2.5e-16, -1.5, f64::NAN].map(number);
        assert_eq!(shown, ["0.0123", "10.0", "100", "12346", "2.5e-16", "-1.50", "?"]);
        assert_eq!([0.99996, 0.0421, 3e-8].map(time), ["1.00 s", "42.1 ms", "30.0 ns"]);
    }

    #[test]
    fn long_text_is_cut_or_wrapped() {
        assert_eq!(shortened("données/run\n17.mtx", 12), "donné…17.mtx");
        assert_eq!(shortened("fused, levels auto, precision f64", 24), "fused, … f64");
        let lines = wrapped(&"word ".repeat(30));
        assert_eq!(lines.lines().map(str::len).collect_vec(), [99, 52]);
    }
}
