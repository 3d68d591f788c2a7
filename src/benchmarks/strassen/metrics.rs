//! The metrics that the report reads.

use serde::{Deserialize, Serialize};

use crate::record::Metric;

pub const LEVELS: Metric<u32> = Metric::new("levels");
pub const FUSED_LEVELS: Metric<u32> = Metric::new("fused_levels");
pub const BREADTH_FIRST_LEVELS: Metric<u32> = Metric::new("breadth_first_levels");
pub const INNER_PRODUCT: Metric<String> = Metric::new("inner_product");
pub const EQUILIBRATED: Metric<bool> = Metric::new("equilibrated");
pub const WORKSPACE_BYTES: Metric<usize> = Metric::new("workspace_bytes");
pub const IDENTITY_ERROR: Metric<IdentityError> = Metric::new("identity_error");

/// Of the entries of |C − I|.
#[derive(Serialize, Deserialize)]
pub struct IdentityError {
    pub min: f64,
    pub max: f64,
    pub mean: f64,
}

pub fn inner_product_name(is_winograd: bool) -> &'static str {
    if is_winograd { "winograd" } else { "plain" }
}
