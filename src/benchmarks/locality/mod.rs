//! What the benchmarks of memory locality share.

mod payoff;
mod simulation;
pub mod variants;

pub use simulation::{CacheModel, CacheOption};
pub use variants::Orders;

/// The metrics of a run that makes so many `loads` at random places among so many `bytes`.
pub fn scattered(loads: f64, bytes: f64) -> crate::record::Fields {
    crate::record::fields(serde_json::json!({ "scattered_loads": loads, "scattered_bytes": bytes }))
}
