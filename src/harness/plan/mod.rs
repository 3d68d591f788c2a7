//! What a study will run: its cases, and the machine that they run on.

mod case;
mod extent;
mod simulated;
mod sweep;

pub use case::{Case, Repetition, UNPINNED, format_fields, format_ranks};
pub use extent::{Extent, PHI_CORES};
pub use simulated::{Rates, SimulatedMachine};
pub use sweep::{Plan, Sweep};
