//! Meshes and graphs, and the coordinates that a graph may come with.

pub mod coordinates;
mod edge_list;
mod edges;
mod elements;
pub mod gmsh;
pub mod metis;
mod parts;
mod triangle;

use anyhow::{Result, anyhow, bail, ensure};

use self::edges::Edges;
use super::Notes;
use super::array::Numbers;
use super::content::{Content, Opened, Wanted};
use super::source::Source;
use super::text::is_comment;
use crate::data::{Mesh, memory};

const EXPECTED: &str = "a mesh is a Gmsh, Triangle or TetGen file, a METIS graph, a list of edges or a \
                        square sparse matrix";

pub fn read(source: Source, notes: &mut Notes) -> Result<Mesh> {
    let mesh = parse(source, notes)?;
    notes.insert(0, format!("read {} nodes and {} edges", mesh.nodes, mesh.edges.len()));
    Ok(mesh)
}

fn parse(source: Source, notes: &mut Notes) -> Result<Mesh> {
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
    ensure!(
        lines.advance_past(|text| text.is_empty() || is_comment(text))?,
        "the file holds no mesh"
    );
    if lines.text().starts_with(b"$") {
        gmsh::text::read(lines, notes)
    } else if let Some(list) = triangle::List::of(lines.preview()?) {
        triangle::read(list, lines, &path, notes)
    } else if let Some(layout) = edge_list::Layout::of(lines.preview()?) {
        match metis::could_start(lines.preview()?) {
            true => metis::read(lines, notes)
                .map_err(|cause| anyhow!("{cause:#}; {}", edge_list::REMEDY)),
            false => edge_list::read(layout, lines, notes),
        }
    } else {
        metis::read(lines, notes)
    }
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
