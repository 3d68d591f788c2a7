//! Meshes and graphs, and the coordinates that a graph may come with.

mod elements;
pub mod gmsh;
pub mod metis;
mod parts;

use anyhow::{Result, bail, ensure};

use super::array::reserve;
use super::source::Source;
use super::text::{Lines, is_comment};
use super::{Content, Notes, market, npy};
use crate::data::{Mesh, memory};

const EXPECTED: &str = "a mesh is a Gmsh file or a METIS graph";

pub fn read(source: Source, notes: &mut Notes) -> Result<Mesh> {
    ensure!(!source.head().starts_with(npy::MAGIC), "this is an npy array; {EXPECTED}");
    gmsh::refuse_binary(source.head())?;
    let mut lines = Lines::new(source)?;
    let remark = |text: &[u8]| text.is_empty() || (is_comment(text) && !market::is_banner(text));
    ensure!(lines.advance_past(remark)?, "the file holds no mesh");
    ensure!(!market::is_banner(lines.text()), "this is a Matrix Market file; {EXPECTED}");
    let mesh = match lines.text().starts_with(b"$") {
        true => gmsh::read(lines, notes)?,
        false => metis::read(lines, notes)?,
    };
    notes.insert(0, format!("read {} nodes and {} edges", mesh.nodes, mesh.edges.len()));
    Ok(mesh)
}

/// Reads a row of two or three coordinates for each of `nodes` nodes.
pub fn read_positions(source: Source, nodes: usize, notes: &mut Notes) -> Result<Vec<[f64; 3]>> {
    let numbers = Content::of(source, notes)?.into_numbers(notes)?;
    let (rows, columns) = numbers.shape();
    ensure!(
        rows == nodes && (2..=3).contains(&columns),
        "expected `x y` or `x y z` for each of the {nodes} nodes, and found {rows} rows of \
         {columns} columns"
    );
    let array = numbers.into_array()?;
    let varies = |column| (0..rows).any(|row| array.at(row, column) != array.at(0, column));
    if columns == 3 && rows > 2 && array.first_column_counts() && (varies(1) || varies(2)) {
        bail!(
            "the first column counts the rows, as an id would; remove it, or if it is a \
             coordinate, put it last"
        );
    }
    let mut positions = Vec::new();
    reserve(&mut positions, rows)?;
    let coordinate = |row, axis| if axis < columns { array.at(row, axis) } else { 0.0 };
    positions.extend((0..rows).map(|row| [0, 1, 2].map(|axis| coordinate(row, axis))));
    notes.insert(0, format!("read {rows} rows of {columns} coordinates"));
    Ok(positions)
}

/// Refuses a claim that cannot be met. Room is taken only as nodes and edges arrive.
fn check_size(nodes: u64, count: u64, things: &str) -> Result<()> {
    /// About the least that a node, an edge or an element takes while it loads.
    const BYTES: u64 = 16;
    ensure!(nodes <= u32::MAX.into(), "{nodes} nodes exceed the limit of {}", u32::MAX);
    let more = if count > 0 { format!(" and {count} {things}") } else { String::new() };
    Ok(memory::require(BYTES * (nodes + count), &format!("a mesh of {nodes} nodes{more}"))?)
}
