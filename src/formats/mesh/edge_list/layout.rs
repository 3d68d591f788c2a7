//! Where a list's edges start, and which columns hold their ends.

use itertools::Itertools;

use super::comments::Comments;
use crate::formats::text::{
    Lines, Separator, Table, looks_numeric, whole_number, without_comment, words,
};

const SOURCES: [&str; 7] = ["source", "src", "from", "u", "tail", "node1", "fromnodeid"];
const TARGETS: [&str; 7] = ["target", "dst", "to", "v", "head", "node2", "tonodeid"];
/// Without a header: two ends, a weight and a time.
const WIDEST_UNNAMED: usize = 4;

pub struct Layout {
    pub separator: Separator,
    pub width: usize,
    /// The columns of the two ends.
    pub ends: [usize; 2],
    /// The lines of counts, titles and the header, which precede the edges.
    pub skipped: usize,
    /// The numbers on the lines of counts that cannot pass for an edge.
    pub counts: Vec<u64>,
    /// Whether a header or a comment shows that this is a list of edges, and no similar format.
    pub certain: bool,
    /// Whether a header that is no comment names both ends.
    pub ends_named: bool,
}

/// A line without its comment, and without the `{'weight': 4}` that NetworkX appends.
pub fn numbers(line: &[u8]) -> &[u8] {
    let line = without_comment(line);
    &line[..memchr::memchr(b'{', line).unwrap_or(line.len())]
}

impl Layout {
    /// The layout of the list that starts at the current line, if the next lines look like one.
    pub fn of(mut preview: Lines, comments: &Comments) -> Option<Self> {
        let mut lines = vec![numbers(preview.text()).to_ascii_lowercase()];
        while preview.advance_to_data().ok()? {
            lines.push(numbers(preview.text()).to_ascii_lowercase());
        }
        let (counts, mut skipped) =
            if comments.konect { (Vec::new(), 0) } else { leading_counts(&lines) };
        let mut header = None;
        while is_title(lines.get(skipped)?) && !header.is_some_and(names_the_ends) {
            header = Some(&lines[skipped][..]);
            skipped += 1;
        }
        let rows = &lines[skipped..];
        let ends_named = header.is_some_and(names_the_ends);
        let (separator, header) = separator_and_header(rows, header);
        let width = separator.width(header.unwrap_or(&rows[0]));
        let layout = |ends, certain| Self {
            separator,
            width,
            ends,
            skipped,
            counts: counts.clone(),
            certain,
            ends_named,
        };
        if let Some(header) = header {
            let names = separator.split(header).take(width).collect_vec();
            let ends = named_ends(&names).or(match names[..] {
                _ if separator.width(&rows[0]) != width => None,
                [_, _] | [_, _, b"weight" | b"w"] => Some([0, 1]),
                [b"" | b"id", _, _] => Some([1, 2]),
                _ => None,
            });
            return Some(layout(ends?, true));
        }
        let commented = words(&comments.last).take(width + 1).collect_vec();
        if let Some(ends) = named_ends(&commented).filter(|_| commented.len() == width) {
            return Some(layout(ends, true));
        }
        // A METIS graph may repeat its first line in a comment.
        let first = whole_numbers(&lines[0]);
        let announced = comments.counts.is_some_and(|counts| {
            !first.is_some_and(|first| first.starts_with(&[counts.nodes[0], counts.edges]))
        });
        // A few rows of another width are faults in a list, and many are the mark of METIS.
        let odd = rows.iter().filter(|row| separator.width(row) != width).count();
        let even = odd == 0
            || separator != Separator::Space
            || (counts.is_empty() && 3 * odd < rows.len());
        let plain = even && (2..=WIDEST_UNNAMED).contains(&width);
        (plain || (comments.konect && width > 1))
            .then(|| layout([0, 1], comments.konect || announced))
    }
}

/// The separator of the `rows`, and the `title` above them if it is their header. A row may have a
/// fault, so the header's separator is tried first, and without one the second row has a say.
fn separator_and_header<'a>(
    rows: &[Vec<u8>],
    title: Option<&'a [u8]>,
) -> (Separator, Option<&'a [u8]>) {
    let mut of_rows = rows.iter().take(2).map(|row| Table::separator_of(row, &Default::default()));
    let of_rows = of_rows.find(|&found| found != Separator::Space).unwrap_or(Separator::Space);
    let Some(title) = title else { return (of_rows, None) };
    let mark = b";,\t".iter().find(|mark| title.contains(mark));
    let of_title = mark.map_or(Separator::Space, |&mark| Separator::Mark(mark));
    let fits = |by: &Separator| by.width(title) > 1 && by.width(title) == by.width(&rows[0]);
    let names_an_end =
        words(title).any(|word| SOURCES.iter().chain(&TARGETS).any(|name| name.as_bytes() == word));
    match [of_title, of_rows].into_iter().find(fits) {
        Some(separator) => (separator, Some(title)),
        // Wider rows could start with row numbers, for which R and pandas may write no name.
        None if of_rows.width(&rows[0]) == 2 && !names_an_end => (of_rows, None),
        None => (of_title, Some(title)),
    }
}

fn is_title(line: &[u8]) -> bool {
    !words(line).any(looks_numeric)
}

fn whole_numbers(line: &[u8]) -> Option<Vec<u64>> {
    words(line).map(whole_number).try_collect().ok()
}

fn named_ends(names: &[&[u8]]) -> Option<[usize; 2]> {
    let find = |known: [&str; 7]| {
        names.iter().position(|name| known.iter().any(|known| known.as_bytes() == *name))
    };
    Some([find(SOURCES)?, find(TARGETS)?])
}

fn names_the_ends(line: &[u8]) -> bool {
    named_ends(&words(line).collect_vec()).is_some()
}

/// The counts at the top that differ in form from the rows, and the number of their lines.
fn leading_counts(lines: &[Vec<u8>]) -> (Vec<u64>, usize) {
    let width = |at: usize| lines.get(at).map(|line| words(line).count());
    // A line that starts with a separator is a row with an empty cell.
    let counts = |at: usize| {
        whole_numbers(lines.get(at).filter(|line| line.first().is_some_and(u8::is_ascii_digit))?)
    };
    let stands_out = lines.get(1).is_some_and(|second| {
        is_title(second)
            || (width(0) != width(1) && width(2).is_none_or(|third| Some(third) == width(1)))
    });
    match (counts(0).as_deref(), counts(1).as_deref()) {
        (Some(&[nodes]), Some(&[edges])) => (vec![nodes, edges], 2),
        (Some(first @ ([_] | [_, _] | [_, _, _])), _) if stands_out => (first.to_vec(), 1),
        _ => (Vec::new(), 0),
    }
}
