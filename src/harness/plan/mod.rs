//! What a study will run: its cases, and the machine that they run on.

mod case;
mod extent;
mod repetition;
mod simulated;
mod sweep;

pub use case::{Case, UNPINNED, listed, listed_ranks};
pub use extent::{Extent, PHI_CORES};
pub use repetition::Repetition;
pub use simulated::{Rates, SimulatedMachine};
pub use sweep::{Plan, Sweep};
