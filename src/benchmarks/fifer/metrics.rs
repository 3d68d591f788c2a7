//! What the model counts.

use serde::{Deserialize, Serialize};

use crate::record::{Fields, Metric};

pub const CYCLES: Metric<u64> = Metric::new("cycles");
pub const MISSES: Metric<Misses> = Metric::new("misses");
pub const SWITCHES: Metric<u64> = Metric::new("switches");
pub const NODE_VISITS: Metric<u64> = Metric::new("visits");
/// Cycles by activity.
pub const CYCLES_SPENT: Metric<Fields> = Metric::new("cycles_spent");

#[derive(Serialize, Deserialize)]
pub struct Misses {
    pub l1: u64,
    /// Only cores have this level.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub l2: Option<u64>,
    pub last: u64,
}
