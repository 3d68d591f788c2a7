//! What the benchmarks of memory locality share.

mod payoff;
pub mod report;
mod simulation;
pub mod variants;

use crate::record::Fields;
use crate::record::metrics::{SCATTERED_BYTES, SCATTERED_LOADS};

pub use payoff::REORDER_SECONDS;
pub use simulation::{CacheModel, CacheOption};
pub use variants::Orders;

/// The metrics of a run that makes so many `loads` at random places among so many `bytes`.
pub fn scattered(loads: f64, bytes: f64) -> Fields {
    Fields::from_iter([SCATTERED_LOADS.is(loads), SCATTERED_BYTES.is(bytes)])
}
