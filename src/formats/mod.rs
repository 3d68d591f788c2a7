//! Readers of matrices, vectors, bodies and meshes. The content tells the format, and an error
//! names the file, the line and the cause.

// Each folder uses only those before it: `file`, `text`, `matrix`, `bodies`, `mesh`.
mod bodies;
mod file;
mod matrix;
mod mesh;
#[cfg(test)]
mod tests;
mod text;

use std::path::Path;

use anyhow::{Context, Result};

pub(crate) use self::bodies::write_bodies;
pub(crate) use self::file::{check_writable, remove_abandoned, replace_atomically, take_opened};
pub use self::matrix::StoredMatrix;
pub(crate) use self::matrix::write::{
    check_output, write_matrix, write_sparse, write_table, write_vector,
};
pub(crate) use self::mesh::write::{check_problem_output, write_mesh};

use self::bodies::Columns;
use self::file::{Notes, Source};
use crate::Error;
use crate::data::{Body, Mesh};
use crate::error::require;

/// What a file held.
#[derive(Debug)]
#[non_exhaustive]
pub struct Loaded<T> {
    /// The data.
    pub value: T,
    /// A line that tells the user how the file was understood.
    pub summary: String,
}

/// Reads any format that holds a dense or a sparse matrix.
pub fn read_matrix(path: &Path) -> crate::Result<Loaded<StoredMatrix>> {
    load(path, matrix::read)
}

/// Reads a single row or column, in any format of [`read_matrix`].
pub fn read_vector(path: &Path) -> crate::Result<Loaded<Vec<f64>>> {
    load(path, matrix::read_vector)
}

/// Reads a snapshot, or a body from each row. `columns`, as `id,m,x,y,z,-`, overrides any header.
pub fn read_bodies(path: &Path, columns: Option<&str>) -> crate::Result<Loaded<Vec<Body>>> {
    read_bodies_for(path, columns, size_of::<Body>())
}

/// A table is refused early if there is no room for the `bytes_per_body` that its use will take.
pub(crate) fn read_bodies_for(
    path: &Path,
    columns: Option<&str>,
    bytes_per_body: usize,
) -> crate::Result<Loaded<Vec<Body>>> {
    let columns = columns.map(Columns::from_option).transpose().map_err(Error::flatten)?;
    load(path, |source, notes| bodies::read(source, columns, bytes_per_body, notes))
}

/// Reads rows of the columns with these `names`: in the order of a header, or else in this one.
pub(crate) fn read_columns<const N: usize>(
    path: &Path,
    names: [&str; N],
) -> crate::Result<Loaded<Vec<[f64; N]>>> {
    load(path, |source, notes| bodies::named::read(source, names, notes))
}

/// Reads a mesh or a graph. `coordinates` has a row for each node, in any format of
/// [`read_matrix`], and takes the place of the mesh's own.
pub fn read_mesh(mesh: &Path, coordinates: Option<&Path>) -> crate::Result<Loaded<Mesh>> {
    let positions = coordinates.map(|path| load(path, mesh::coordinates::read)).transpose()?;
    let rows = positions.as_ref().map(|positions| positions.value.len());
    let Loaded { mut value, mut summary } =
        load(mesh, |source, notes| mesh::read(source, rows, notes))?;
    if let Some((positions, path)) = positions.zip(coordinates) {
        let (nodes, rows, name) = (value.nodes, positions.value.len(), path.display());
        require!(
            rows == nodes,
            "{name}: expected a row for each of the {nodes} nodes, and found {rows} rows"
        );
        value.positions = Some(positions.value);
        summary = format!("{summary}\n{}", positions.summary);
    }
    Ok(Loaded { value, summary })
}

fn load<T>(
    path: &Path,
    read: impl FnOnce(Source, &mut Notes) -> Result<T>,
) -> crate::Result<Loaded<T>> {
    let mut notes = Notes::new();
    let value = Source::open(path).and_then(|source| read(source, &mut notes));
    let name = path.display().to_string();
    Ok(Loaded {
        summary: format!("{name}: {}", notes.join("; ")),
        value: value.context(name).map_err(Error::flatten)?,
    })
}
