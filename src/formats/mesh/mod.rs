//! Meshes and graphs, and the coordinates that a graph may come with.

pub mod coordinates;
mod edge_list;
mod edges;
mod elements;
mod foreign;
pub mod gmsh;
pub mod metis;
mod parts;
mod triangle;

use anyhow::{Result, anyhow, bail, ensure};

use self::edge_list::{Comments, Layout};
use self::edges::Edges;
use self::foreign::EXPECTED;
use super::Notes;
use super::array::Numbers;
use super::content::{Content, Opened, Wanted};
use super::preamble::words;
use super::source::Source;
use super::text::{Lines, is_comment};
use crate::data::{Mesh, memory};

/// `positions` is the number of nodes in a file of coordinates, if one comes with the mesh.
pub fn read(source: Source, positions: Option<usize>, notes: &mut Notes) -> Result<Mesh> {
    let mesh = parse(source, positions, notes)?;
    notes.insert(0, format!("read {} nodes and {} edges", mesh.nodes, mesh.edges.len()));
    Ok(mesh)
}

fn parse(source: Source, positions: Option<usize>, notes: &mut Notes) -> Result<Mesh> {
    foreign::refuse(source.head())?;
    if gmsh::binary::starts(source.head()) {
        return gmsh::binary::read(source, notes);
    }
    let path = source.path.clone();
    let mut lines = match Opened::new(source, Wanted::Matrix, notes)? {
        Opened::Numbers(numbers) => return from_matrix(numbers, notes),
        Opened::Text(lines) => lines,
    };
    if Content::is_declared(lines.preview()?) {
        return from_matrix(Content::of_text(lines, notes)?.into_numbers(notes)?, notes);
    }
    let comments = read_comments(&mut lines)?;
    foreign::refuse(lines.text())?;
    if lines.text().starts_with(b"$") {
        return gmsh::text::read(lines, notes);
    }
    if let Some(half) = triangle::List::named(lines.preview()?, &path) {
        return triangle::read(half, lines, &path, notes);
    }
    let layout = Layout::of(lines.preview()?, &comments);
    let half = triangle::List::of(lines.preview()?);
    match (layout, half) {
        (Some(layout), _) if layout.certain => {
            edge_list::read(&layout, &comments, lines, positions, notes)
        }
        (_, Some(half)) => triangle::read(half, lines, &path, notes),
        (Some(_), _) if metis::could_start(lines.preview()?) => {
            metis::read(lines, notes).map_err(|cause| anyhow!("{cause:#}; {}", edge_list::REMEDY))
        }
        (Some(layout), _) => edge_list::read(&layout, &comments, lines, positions, notes),
        (None, None) => metis::read(lines, notes),
    }
}

/// Moves to the first line that is neither blank nor a comment.
fn read_comments(lines: &mut Lines) -> Result<Comments> {
    let mut comments = Comments::default();
    while lines.advance()? {
        match lines.text() {
            text if is_comment(text) => comments.add(lines.number(), text),
            text if words(text).next().is_none() => {}
            _ => return Ok(comments),
        }
        lines.pass_over()?;
    }
    bail!("the file holds no mesh")
}

/// Joins a row and a column wherever the matrix is not zero.
fn from_matrix(numbers: Numbers, notes: &mut Notes) -> Result<Mesh> {
    let (nodes, columns) = numbers.shape();
    let Numbers::Sparse(matrix) = numbers else { bail!("this is a dense matrix; {EXPECTED}") };
    ensure!(nodes == columns, "this matrix is {nodes}×{columns}; {EXPECTED}");
    let mut edges = Edges::default();
    for row in 0..nodes {
        let (columns, values) = matrix.row(row);
        for (&column, _) in columns.iter().zip(values).filter(|(_, value)| **value != 0.0) {
            edges.join(row as u32, column)?;
        }
    }
    notes.push("each nonzero off the diagonal joins its row and its column".into());
    Ok(Mesh { nodes, edges: edges.list, ..Mesh::default() })
}

/// Refuses a claim that cannot be met. Room is taken only as nodes and edges arrive.
fn check_size(nodes: u64, count: u64, things: &str) -> Result<()> {
    /// About the least that a node, an edge or an element takes while it loads.
    const BYTES: u64 = 16;
    ensure!(nodes <= u32::MAX.into(), "{nodes} nodes exceed the limit of {}", u32::MAX);
    let more = if count > 0 { format!(" and {count} {things}") } else { String::new() };
    let bytes = BYTES.saturating_mul(nodes.saturating_add(count));
    Ok(memory::require(bytes, &format!("a mesh of {nodes} nodes{more}"))?)
}
