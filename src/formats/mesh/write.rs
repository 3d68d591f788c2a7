//! Writing a mesh in the format that the file's extension names.

use std::path::Path;

use anyhow::{Result, bail};

use super::{gmsh, metis};
use crate::data::Mesh;
use crate::formats::file::{check_writable, extension, write_file};
use crate::formats::matrix::write::check_output;

/// As [`check_output`], for a generated problem, which may also be a mesh.
pub fn check_problem_output(path: &Path) -> Result<()> {
    if ["msh", "graph"].contains(&extension(path).0.as_str()) {
        check_writable(path)
    } else {
        check_output(path)
    }
}

/// Gmsh keeps all of a mesh. METIS has no coordinates, and sorts the edges by their smaller end.
pub fn write_mesh(path: &Path, mesh: &Mesh) -> Result<()> {
    match (extension(path).0.as_str(), &mesh.positions) {
        ("msh", Some(positions)) => write_file(path, |out| gmsh::write(out, positions, mesh)),
        ("graph", _) => write_file(path, |out| metis::write(out, mesh)),
        (_, positions) => bail!(
            "cannot write {}: the name of this mesh must end in {}.graph, with or without .gz",
            path.display(),
            if positions.is_some() { ".msh or " } else { "" }
        ),
    }
}
