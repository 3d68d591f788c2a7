//! Programs on the tree and the mesh of [`distributed`](crate::distributed). They send no messages,
//! and run alike on one team and across ranks.

pub mod airfoil;
pub mod vortex;
