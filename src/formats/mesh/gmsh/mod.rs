//! Gmsh's formats 2.2 and 4.1, as text and in binary.

pub mod binary;
pub mod text;

use std::io::{self, Write};

use anyhow::{Result, bail, ensure};
use itertools::Itertools;

use super::edges::check_size;
use super::parts::Parts;
use crate::data::Mesh;
use crate::formats::file::Notes;
use crate::formats::text::{NumberParser, quote, spaced, write_number};

const REMEDY: &str = "convert it with `gmsh FILE -save -format msh41 -o NEW.msh`";

fn section_name(line: &[u8]) -> Result<String> {
    match spaced(line).next() {
        Some([b'$', name @ ..]) if !name.starts_with(b"End") && name.len() < 64 => {
            Ok(name.escape_ascii().to_string())
        }
        _ => bail!("expected the start of a section, such as $Nodes, and found {}", quote(line)),
    }
}

fn version(field: &[u8]) -> Result<&'static str> {
    match NumberParser::default().finite(field)? {
        2.2 => Ok("2.2"),
        4.1 => Ok("4.1"),
        other => bail!("Gmsh's formats 2.2 and 4.1 are read, and this is {other}; {REMEDY}"),
    }
}

/// Checks the size that a section declares.
fn check_count(parts: &Parts, section: &str, count: u64) -> Result<()> {
    let [nodes, elements] = if section == "Elements" { [0, count] } else { [count, 0] };
    check_size(nodes.saturating_add(parts.positions.len() as u64), elements, "elements")
}

fn finish(parts: Parts, has_elements: bool, notes: &mut Notes) -> Result<Mesh> {
    ensure!(!parts.positions.is_empty(), "cut short, or never meshed: there are no nodes");
    ensure!(has_elements, "cut short, or never meshed: there is no $Elements section");
    Ok(parts.into_mesh(notes))
}

/// Writes format 2.2, with the triangles, or where there are none with a line for each edge.
pub fn write(out: &mut dyn Write, positions: &[[f64; 3]], mesh: &Mesh) -> io::Result<()> {
    writeln!(out, "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{}", positions.len())?;
    for (position, tag) in positions.iter().zip(1u64..) {
        write!(out, "{tag} ")?;
        position
            .iter()
            .zip([" ", " ", "\n"])
            .try_for_each(|(&x, end)| write_number(out, x, end))?;
    }
    let has_others = !mesh.quadrangles.is_empty() || mesh.solids > 0;
    let (kind, corners, elements) = match mesh.triangles.is_empty() || has_others {
        true => (1, 2, mesh.edges.as_flattened()),
        false => (2, 3, mesh.triangles.as_flattened()),
    };
    writeln!(out, "$EndNodes\n$Elements\n{}", elements.len() / corners)?;
    for (nodes, tag) in elements.chunks(corners).zip(1u64..) {
        writeln!(out, "{tag} {kind} 2 1 1 {}", nodes.iter().map(|node| node + 1).format(" "))?;
    }
    writeln!(out, "$EndElements")
}
