//! Sparse rows: their storage, their partition among threads, and their sweeps.

mod partition;
mod rows;
pub(super) mod sell;
mod sweep;
mod wavefront;

pub use partition::{Dependencies, Partition};
pub use rows::SparseRows;
pub use wavefront::{Cache, MOST_DEPTH, Renumbered, Run, Threads, Wavefront};
