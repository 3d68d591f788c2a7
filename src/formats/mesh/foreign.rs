//! Formats of meshes that are recognised but not read.

use anyhow::{Result, bail};

pub const EXPECTED: &str = "a mesh is a Gmsh, Triangle or TetGen file, a METIS graph, a list of \
                            edges or a square sparse matrix";

/// How each starts, in lower case, with its name and meshio's name for it.
const SIGNATURES: [(&str, &str, &str); 8] = [
    ("ndime", "an SU2", "su2"),
    ("nzone", "an SU2", "su2"),
    ("# vtk datafile", "a VTK", "vtk"),
    ("meshversionformatted", "a Medit", "medit"),
    ("*heading", "an Abaqus", "abaqus"),
    ("*node", "an Abaqus", "abaqus"),
    ("ply\n", "a PLY", "ply"),
    ("ply\r", "a PLY", "ply"),
];

/// Refuses such a mesh by the `start` of its file, or by its first line that is no comment.
pub fn refuse(start: &[u8]) -> Result<()> {
    let starts = |text: &str| {
        start.get(..text.len()).is_some_and(|start| start.eq_ignore_ascii_case(text.as_bytes()))
    };
    match SIGNATURES.iter().find(|(signature, ..)| starts(signature)) {
        Some((_, name, format)) => bail!(
            "this is {name} mesh; convert it with `meshio convert -i {format} -o gmsh22 --ascii FILE new.msh`"
        ),
        None => Ok(()),
    }
}
