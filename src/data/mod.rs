//! Matrices, bodies, meshes and unknowns, and the memory that holds them.

mod body;
mod buffer;
mod csr;
mod matrix;
pub(crate) mod memory;
mod mesh;
mod models;
pub(crate) mod random;
mod shared_vector;
pub(crate) mod systems;
mod tracer;
mod unknowns;

pub use body::Body;
pub use buffer::split_mut;
pub(crate) use buffer::{Buffer, concatenate, edges_of, fill, release, split_at_edges};
pub use csr::Csr;
pub use matrix::Matrix;
pub use mesh::Mesh;
pub use models::Model;
pub(crate) use shared_vector::{SharedF64, SharedVector, overwrite, settled};
pub(crate) use tracer::{MemoryTracer, Untraced};
pub use unknowns::{Layout, PropertyMajor, UnknownMajor, Unknowns};
