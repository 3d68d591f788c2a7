//! Meshes and graphs, and the coordinates that a graph may come with.

pub mod coordinates;
mod edge_list;
mod edges;
mod elements;
mod foreign;
mod gmsh;
mod metis;
mod parts;
mod triangle;
pub mod write;

use anyhow::{Result, anyhow, bail, ensure};

use self::edge_list::{Comments, Layout};
use self::edges::Edges;
use self::foreign::EXPECTED;
use crate::data::Mesh;
use crate::formats::file::{Notes, Source};
use crate::formats::matrix::{Content, StoredMatrix, Unpacked, Wanted};
use crate::formats::text::{Lines, is_comment, words};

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
    let mut lines = match Unpacked::new(source, Wanted::Matrix, notes)? {
        Unpacked::Matrix(matrix) => return from_matrix(matrix, notes),
        Unpacked::Text(lines) => lines,
    };
    if Content::is_declared(lines.preview()?) {
        return from_matrix(Content::of_text(lines, notes)?.into_matrix(notes)?, notes);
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
fn from_matrix(matrix: StoredMatrix, notes: &mut Notes) -> Result<Mesh> {
    let StoredMatrix::Sparse(matrix) = matrix else { bail!("this is a dense matrix; {EXPECTED}") };
    let (nodes, columns) = (matrix.rows(), matrix.columns());
    ensure!(nodes == columns, "this matrix is {nodes}×{columns}; {EXPECTED}");
    let mut edges = Edges::default();
    for (row, column, _) in matrix.entries().filter(|&(.., value)| value != 0.0) {
        edges.join(row as u32, column as u32)?;
    }
    notes.push("each nonzero off the diagonal joins its row and its column".into());
    Ok(Mesh { nodes, edges: edges.list, ..Mesh::default() })
}
