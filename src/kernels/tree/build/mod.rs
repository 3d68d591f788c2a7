//! The octree over the sorted bodies, and its cells' moments.

pub mod block;
mod moments;
pub mod node;
pub mod octree;
pub mod siblings;
pub mod top;
