//! The octree over the sorted bodies, and its cells' moments.

mod moments;
pub mod node;
pub mod octet;
pub mod octree;
pub mod siblings;
pub mod top;
