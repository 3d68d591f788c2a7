//! Jacobi's iteration for Ax = b, dense or sparse, under six kinds of synchronisation.

// Each thread holds a `part`: its rows, `dense` or `sparse`, and their `equations`. The `drivers`
// sweep the parts until `convergence` ends the solve. `solver` does that for a whole system, and
// `slab` sweeps one rank's rows of one. Both keep their parts and iterates in `stored`.

mod convergence;
mod dense;
mod drivers;
mod equations;
mod jitter;
#[cfg(all(test, loom))]
mod loom_tests;
mod part;
mod scaling;
mod settings;
mod shared_state;
mod slab;
mod solver;
mod sparse;
mod stored;
#[cfg(all(test, not(loom)))]
mod tests;

pub(crate) use convergence::{Distance, Goal, Log, Plateau, SCALED_SLACK, Squares, stalled};
pub use convergence::{Outcome, Summary};
pub(crate) use jitter::Jitter;
pub use settings::{Settings, Variant};
pub(crate) use slab::{Block, Slab, Window};
pub use solver::Jacobi;
pub(crate) use stored::StoredSystem;
