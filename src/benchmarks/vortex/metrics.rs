//! The metrics that the report reads.

use crate::record::Metric;

pub const ELEMENTS: Metric<u64> = Metric::new("elements");
pub const VELOCITY_ERROR: Metric<f64> = Metric::new("velocity_error");
pub const IMPULSE_DRIFT: Metric<f64> = Metric::new("impulse_drift");
/// At the start and at the end.
pub const FILAMENTS: Metric<[Picture; 2]> = Metric::new("filaments");

/// The positions of some nodes, by filament.
pub type Picture = Vec<Vec<[f64; 3]>>;
