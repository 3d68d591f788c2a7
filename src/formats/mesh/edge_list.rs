//! Lists with the two ends of an edge on each line, and perhaps a weight or a time.

use anyhow::{Context, Result, ensure};
use itertools::Itertools;

use super::check_size;
use super::edges::Edges;
use crate::data::Mesh;
use crate::formats::Notes;
use crate::formats::preamble::{Preamble, looks_numeric, words};
use crate::formats::sparse::check_filled;
use crate::formats::table::Table;
use crate::formats::text::{Lines, Separator, quote, whole_number, without_comment};

pub const REMEDY: &str = "if it is a list of edges, put a line above that names all its columns, the ends as `source target`";
const SOURCES: [&str; 7] = ["source", "src", "from", "u", "tail", "node1", "fromnodeid"];
const TARGETS: [&str; 7] = ["target", "dst", "to", "v", "head", "node2", "tonodeid"];
/// Without a header: two ends, a weight and a time.
const WIDEST_UNNAMED: usize = 4;

pub struct Layout {
    separator: Separator,
    width: usize,
    /// The columns of the two ends.
    ends: [usize; 2],
    /// The lines of words above the edges, of which the last names the columns.
    titles: usize,
}

/// A line without its comment, and without the `{'weight': 4}` that NetworkX appends.
fn numbers(line: &[u8]) -> &[u8] {
    let line = without_comment(line);
    &line[..memchr::memchr(b'{', line).unwrap_or(line.len())]
}

fn names_the_ends(line: &[u8]) -> bool {
    [SOURCES, TARGETS]
        .iter()
        .all(|known| words(line).any(|word| known.iter().any(|name| name.as_bytes() == word)))
}

impl Layout {
    /// The layout of the list that starts at the current line, if the next lines are all as wide.
    pub fn of(mut preview: Lines) -> Option<Self> {
        let (mut header, mut titles) = (Vec::new(), 0);
        while !words(numbers(preview.text())).any(looks_numeric) && !names_the_ends(&header) {
            (header, titles) = (preview.text().to_ascii_lowercase(), titles + 1);
            preview.advance_to_data().ok().filter(|&found| found)?;
        }
        let separator = Table::separator_of(numbers(preview.text()), &Preamble::default());
        let width = separator.width(numbers(preview.text()));
        if titles > 0 {
            let names = separator.split(&header).collect_vec();
            let named = |known: &[&str]| {
                names.iter().position(|name| known.iter().any(|known| known.as_bytes() == *name))
            };
            let ends = match (named(&SOURCES), named(&TARGETS), &names[..]) {
                (Some(source), Some(target), _) => [source, target],
                (.., [_, _] | [_, _, b"weight" | b"w"]) => [0, 1],
                (.., [b"" | b"id", _, _]) => [1, 2],
                _ => return None,
            };
            // R leaves its column of row numbers without a name.
            let fits = separator.width(&header) == width && ends.iter().all(|&end| end < width);
            return fits.then_some(Self { separator, width, ends, titles });
        }
        while preview.advance_to_data().ok()? {
            if separator.width(numbers(preview.text())) != width {
                return None;
            }
        }
        (2..=WIDEST_UNNAMED).contains(&width).then_some(Self {
            separator,
            width,
            ends: [0, 1],
            titles,
        })
    }
}

/// What the further columns of a list without a header have looked like.
struct Others {
    could_be_corners: bool,
    largest: u64,
}

/// Reads the list that starts at the current line.
pub fn read(layout: Layout, mut lines: Lines, notes: &mut Notes) -> Result<Mesh> {
    let Layout { separator, width, ends, titles } = layout;
    let has_header = titles > 0;
    let (mut edges, mut rows, mut least, mut largest) = (Edges::default(), 0, u32::MAX, 0);
    let mut others = Others { could_be_corners: width > 2 && !has_header, largest: 0 };
    (0..titles).try_for_each(|_| lines.advance_to_data().map(drop))?;
    while rows == 0 || lines.advance_to_data()? {
        lines.parse(|line| {
            let fields = || separator.split(numbers(line));
            let found = separator.width(numbers(line));
            ensure!(found == width, "{found} columns, where the first edge has {width}");
            let [a, b] = ends.map(|column| node(fields().nth(column).unwrap_or_default()));
            let (a, b) = (a?, b?);
            (least, largest) = (least.min(a).min(b), largest.max(a).max(b));
            if others.could_be_corners {
                let corners: Vec<_> =
                    fields().take(width).map_while(|field| whole_number(field).ok()).collect();
                others.could_be_corners = corners.len() == width && corners.iter().all_unique();
                others.largest = corners.into_iter().skip(2).fold(others.largest, u64::max);
            }
            edges.join(a, b)
        })?;
        rows += 1;
    }
    let reach = u64::from(largest);
    ensure!(
        !(others.could_be_corners
            && (reach / 2..=reach + (reach / 2).max(1)).contains(&others.largest)),
        "each row could be the corners of a cell as well as an edge and its weight; {REMEDY}"
    );
    ensure!(
        has_header || width == 2 || rows != width || reach > 1,
        "this could be a dense matrix; save it as a sparse one, or {REMEDY}"
    );

    let first = least.min(1);
    let nodes = reach + 1 - u64::from(first);
    check_size(nodes, 0, "")?;
    check_filled(nodes, rows as u64, &format!("a graph of {nodes} nodes and {rows} edges"))?;
    edges.list.as_flattened_mut().iter_mut().for_each(|node| *node -= first);
    notes.push(format!("a list of edges, counted from {first}"));
    if width > 2 {
        notes.push(format!("used the columns {} and {} of {width}", ends[0] + 1, ends[1] + 1));
    }
    if edges.loops + edges.repeats > 0 {
        notes.push(format!("dropped {} loops and {} repeated edges", edges.loops, edges.repeats));
    }
    lines.finish(notes);
    Ok(Mesh { nodes: nodes as usize, edges: edges.list, ..Mesh::default() })
}

fn node(field: &[u8]) -> Result<u32> {
    let number = whole_number(field).context("nodes must be numbered from 0 or 1")?;
    u32::try_from(number)
        .ok()
        .with_context(|| format!("node {} exceeds the limit of {}", quote(field), u32::MAX))
}
