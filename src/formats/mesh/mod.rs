//! Meshes and graphs, and the coordinates that a graph may come with.

pub mod coordinates;
mod elements;
pub mod gmsh;
pub mod metis;
mod parts;

use anyhow::{Result, ensure};

use super::source::Source;
use super::text::{Lines, is_comment};
use super::{Notes, market, npy};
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

/// Refuses a claim that cannot be met. Room is taken only as nodes and edges arrive.
fn check_size(nodes: u64, count: u64, things: &str) -> Result<()> {
    /// About the least that a node, an edge or an element takes while it loads.
    const BYTES: u64 = 16;
    ensure!(nodes <= u32::MAX.into(), "{nodes} nodes exceed the limit of {}", u32::MAX);
    let more = if count > 0 { format!(" and {count} {things}") } else { String::new() };
    Ok(memory::require(BYTES * (nodes + count), &format!("a mesh of {nodes} nodes{more}"))?)
}
