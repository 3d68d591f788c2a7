//! The metrics that the report reads. Lengths are in chords, from the nose.

use serde::{Deserialize, Serialize};

use crate::record::Metric;

pub const LIFT: Metric<f64> = Metric::new("lift");
pub const DRAG: Metric<f64> = Metric::new("drag");
pub const RESIDUAL: Metric<f64> = Metric::new("residual");
pub const ITERATIONS: Metric<usize> = Metric::new("iterations");
pub const STALLED_SINCE: Metric<usize> = Metric::new("stalled_since");
pub const BLOWN_UP_NODE: Metric<u64> = Metric::new("blown_up_node");
pub const WALL_PRESSURE: Metric<Walls> = Metric::new("wall_pressure");
pub const PRESSURE_MAP: Metric<Map> = Metric::new("pressure_map");

/// Along each side of the walls, x with the pressure coefficient there.
#[derive(Serialize, Deserialize)]
pub struct Walls {
    pub upper: Vec<[f64; 2]>,
    pub lower: Vec<[f64; 2]>,
}

/// The pressure coefficient round the airfoil, in square pixels from the top left `corner`.
#[derive(Serialize, Deserialize)]
pub struct Map {
    pub corner: [f64; 2],
    pub pixel: f64,
    /// Row after row. A pixel outside the flow has none.
    pub hundredths: Vec<Vec<Option<i64>>>,
}
