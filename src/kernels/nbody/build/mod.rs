//! The first half of a step: the octree over the sorted bodies, and its cells' moments.

mod moments;
pub mod node;
pub mod octet;
pub mod siblings;
pub mod top;
pub mod tree;
