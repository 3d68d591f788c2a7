//! The tree under a program's own [`Law`].

mod law;
mod pair;
mod part;
mod summaries;
mod targets;
mod walk;

pub use law::{Law, VectorPotential};
pub use pair::{Cluster, Found, Pair};
pub use part::Part;
pub use walk::Direct;
