//! Loops over a mesh on one team. Each thread owns a range of nodes, and takes the edges that meet
//! them. So no two threads write to one node, and a node's sum has the same bits on any team.

pub mod layout;
pub mod loops;
mod traffic;
pub mod values;
