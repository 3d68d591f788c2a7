//! Readers of matrices, vectors, bodies and meshes. The content tells the format, and an error
//! names the file, the line and the cause.

// `source` turns a path into bytes, `text` turns bytes into lines, fields and numbers, and `binary`
// turns them into numbers directly. `content`, `bodies` and `mesh` tell formats apart, and each
// format has a module of its name. The extension picks the format of an output.
mod array;
mod atomic;
mod binary;
mod bodies;
mod columns;
mod content;
mod forecast;
mod foreign;
mod gzip;
mod harwell;
mod market;
mod mesh;
mod npy;
mod npz;
mod octave;
mod preamble;
mod source;
mod sparse;
mod stored;
mod suitesparse;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod write;

use std::path::Path;

use anyhow::{Context, Result, anyhow};

pub(crate) use self::atomic::{check_writable, replace_atomically};
pub use self::stored::StoredMatrix;
pub(crate) use self::write::{
    check_output, check_problem_output, write_bodies, write_matrix, write_mesh, write_sparse,
    write_table, write_vector,
};

use self::bodies::Columns;
use self::content::{Content, Wanted};
use self::source::Source;
use crate::Error;
use crate::data::{Body, Mesh};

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
    load(path, matrix_from)
}

/// Reads a single row or column, in any format of [`read_matrix`].
pub fn read_vector(path: &Path) -> crate::Result<Loaded<Vec<f64>>> {
    load(path, vector_from)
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
    load(path, |source, notes| columns::read(source, names, notes))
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
        if rows != nodes {
            return Err(Error::flatten(anyhow!(
                "{name}: expected a row for each of the {nodes} nodes, and found {rows} rows"
            )));
        }
        value.positions = Some(positions.value);
        summary = format!("{summary}\n{}", positions.summary);
    }
    Ok(Loaded { value, summary })
}

/// Remarks on how a file was read, which make up the summary.
type Notes = Vec<String>;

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

fn matrix_from(source: Source, notes: &mut Notes) -> Result<StoredMatrix> {
    let matrix = Content::of(source, Wanted::Matrix, notes)?.into_numbers(notes)?.into_matrix()?;
    let (rows, columns, nonzeros) = (matrix.rows(), matrix.columns(), matrix.nonzeros());
    notes.insert(0, format!("read {rows} rows of {columns} columns, with {nonzeros} nonzeros"));
    Ok(matrix)
}

fn vector_from(source: Source, notes: &mut Notes) -> Result<Vec<f64>> {
    let vector = Content::of(source, Wanted::Vector, notes)?.into_numbers(notes)?.into_vector()?;
    notes.insert(0, format!("read a vector of {} values", vector.len()));
    Ok(vector)
}
