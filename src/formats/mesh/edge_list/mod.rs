//! Lists with the two ends of an edge on each line, and perhaps a weight or a time.

mod comments;
mod counts;
mod layout;
mod numbering;

use anyhow::{Context, Result, bail, ensure};
use itertools::Itertools;

pub use self::comments::Comments;
use self::counts::{FirstRow, declared_nodes};
pub use self::layout::Layout;
use self::layout::numbers;
use self::numbering::{Ids, Numbering};
use super::edges::{Edges, check_size};
use crate::data::Mesh;
use crate::formats::file::{Notes, push};
use crate::formats::matrix::check_filled;
use crate::formats::text::{Line, Lines, whole_number};

pub const REMEDY: &str = "if it is a list of edges, start any line of counts with #, and put a \
                          line above the edges that names all their columns, the ends as `source target`";

/// Reads the list that starts at the current line. `positions` is the number of nodes that have
/// coordinates, if any do.
pub fn read(
    layout: &Layout,
    comments: &Comments,
    mut lines: Lines,
    positions: Option<usize>,
    notes: &mut Notes,
) -> Result<Mesh> {
    let top = lines.current();
    (0..layout.skipped).try_for_each(|_| lines.advance_to_data().map(drop))?;
    let first = lines.current();
    let mut rows = read_rows(layout, &mut lines)?;
    let declared = |end: usize| comments.counts.map(|counts| counts.nodes[end]);
    let (left, right) = if comments.bipartite {
        let side = |end| {
            Ids::of(rows.iter().map(|row| row[end])).map(|ids| Numbering::new(ids, declared(end)))
        };
        (side(0)?, Some(side(1)?))
    } else {
        let mut ids = Ids::of(rows[1..].as_flattened().iter().copied())?;
        let nodes = if is_counts(&first, rows.len() as u64 - 1, &ids, layout, comments)? {
            notes.push(format!("took {first}, for the counts"));
            rows.remove(0);
            Some(ids.span())
        } else {
            rows[0].into_iter().try_for_each(|id| ids.insert(id))?;
            nodes_above(&top, rows.len() as u64, &ids, layout, notes)?.or(declared(0))
        };
        let placed = positions.map(|count| count as u64).filter(|&count| count == ids.span());
        (Numbering::new(ids, placed.or(nodes)), None)
    };
    comments.counts.map_or(Ok(()), |counts| counts.check_whole(rows.len() as u64))?;
    let mesh = join(&rows, &left, right.as_ref(), notes)?;
    if layout.width > 2 {
        let [source, target] = layout.ends.map(|column| column + 1);
        notes.push(format!("used the columns {source} and {target} of {}", layout.width));
    }
    lines.finish(notes);
    Ok(mesh)
}

/// Whether the `first` row holds the counts of the `rows` below it. One that might is refused.
fn is_counts(
    first: &Line,
    rows: u64,
    ids: &Ids,
    layout: &Layout,
    comments: &Comments,
) -> Result<bool> {
    let counted = comments.counts.is_some_and(|counts| counts.edges == rows + 1);
    if counted || comments.konect || !layout.counts.is_empty() || layout.ends != [0, 1] {
        return Ok(false);
    }
    let fields = layout.separator.split(numbers(&first.text)).take(3);
    let leading = fields.map_while(|field| id(field).ok()).collect_vec();
    let other_remedy = match (FirstRow::of(&leading, rows, ids), layout.ends_named) {
        (FirstRow::Edge, _) | (FirstRow::Ambiguous, true) => return Ok(false),
        (FirstRow::Counts, false) => return Ok(true),
        (FirstRow::Counts, true) => "",
        (FirstRow::Ambiguous, false) => " or put a header with `source target` above it",
    };
    bail!(
        "{first}, could be the counts of nodes and edges as well as an edge; start it with # if it \
         is not an edge, and else move it further down{other_remedy}"
    )
}

/// The number of nodes, if counts that start at the `top` line and cannot be an edge give it.
fn nodes_above(
    top: &Line,
    rows: u64,
    ids: &Ids,
    layout: &Layout,
    notes: &mut Notes,
) -> Result<Option<u64>> {
    if layout.counts.is_empty() {
        return Ok(None);
    }
    // The files of Triangle may also start with one count above wider rows.
    ensure!(
        layout.counts.len() > 1 || layout.width == 2 || layout.certain,
        "{top}, could count nodes, edges or cells; {REMEDY}"
    );
    notes.push(format!("took {top}, for the counts"));
    declared_nodes(&layout.counts, rows, ids).with_context(|| top.to_string())
}

/// The ids at the ends of each row, from the current line on.
fn read_rows(layout: &Layout, lines: &mut Lines) -> Result<Vec<[u64; 2]>> {
    let &Layout { separator, width, ends, certain, .. } = layout;
    let (mut rows, mut could_be_cells, mut largest_other) = (Vec::new(), width > 2 && !certain, 0);
    while rows.is_empty() || lines.advance_to_data()? {
        lines.parse(|line| {
            let fields = || separator.split(numbers(line));
            let found = separator.width(numbers(line));
            // A weight may be left empty.
            ensure!(
                found == width || (found < width && fields().count() == width),
                "{found} columns, where the list has {width}"
            );
            let [a, b] = ends.map(|column| id(fields().nth(column).unwrap_or_default()));
            if could_be_cells {
                let corners: Vec<_> =
                    fields().take(width).map_while(|field| whole_number(field).ok()).collect();
                could_be_cells = corners.len() == width && corners.iter().all_unique();
                largest_other = corners.into_iter().skip(2).fold(largest_other, u64::max);
            }
            push(&mut rows, [a?, b?])
        })?;
    }
    let largest = rows.as_flattened().iter().copied().max().unwrap_or(0);
    ensure!(
        !(could_be_cells
            && (largest / 2..=largest + (largest / 2).max(1)).contains(&largest_other)),
        "each row could be the corners of a cell as well as an edge and its weight; {REMEDY}"
    );
    ensure!(
        certain || width == 2 || rows.len() != width || largest > 1,
        "this could be a dense matrix; save it as a sparse one, or {REMEDY}"
    );
    Ok(rows)
}

/// Digits are read exactly, since an id may have more of them than a float holds.
fn id(field: &[u8]) -> Result<u64> {
    match str::from_utf8(field).ok().and_then(|digits| digits.parse().ok()) {
        Some(id) => Ok(id),
        None => whole_number(field).context("nodes must be numbered"),
    }
}

/// The graph of the `rows`. In a bipartite one, the nodes of the `right` column follow the others.
fn join(
    rows: &[[u64; 2]],
    left: &Numbering,
    right: Option<&Numbering>,
    notes: &mut Notes,
) -> Result<Mesh> {
    let offset = right.map_or(0, |_| left.nodes());
    let (kind, right) = right.map_or(("list", left), |right| ("bipartite list", right));
    let (nodes, count) = (offset + right.nodes(), rows.len() as u64);
    check_size(nodes, 0, "")?;
    check_filled(nodes, count, &format!("a graph of {nodes} nodes and {count} edges"))?;
    let mut edges = Edges::default();
    for &[a, b] in rows {
        edges.join(left.node(a) as u32, (offset + right.node(b)) as u32)?;
    }
    notes.push(format!("a {kind} of edges, {}", left.describe()));
    if edges.loops + edges.repeats > 0 {
        notes.push(format!("dropped {} loops and {} repeated edges", edges.loops, edges.repeats));
    }
    Ok(Mesh { nodes: nodes as usize, edges: edges.list, ..Mesh::default() })
}
