//! What tells one benchmark of particles from another.

use crate::harness::{Description, Effort, Pace, Preset, Scale, Study};
use crate::kernels::locality::particles::System;
use crate::kernels::ordering::Strategy;
use crate::record::Fields;

/// What the benchmark needs to know of a kernel.
pub trait Physics: System + Send + 'static {
    const DESCRIPTION: Description;
    const DEFAULT_SIZE: usize;
    const DT: f64;
    /// Those of a saved table.
    const COLUMNS: &[&str];

    fn variants() -> Vec<(&'static str, &'static str)>;
    fn studies(preset: Preset, scale: Scale) -> Vec<Study>;

    /// With the unordered system that runs beside it.
    fn bytes_per_particle(strategy: Strategy) -> u64;

    /// For so many steps of so many particles.
    fn effort(_particles: f64, _steps: f64, _pace: Pace) -> Option<Effort> {
        None
    }

    /// The flops of one step, and the bytes that it reads or writes.
    fn work(&self) -> [f64; 2];

    /// Its own metrics.
    fn metrics(&self) -> Fields {
        Fields::new()
    }

    /// The values of [`COLUMNS`](Self::COLUMNS) for the particle at `index`.
    fn row(&self, index: usize) -> Vec<f64>;
    fn position(&self, index: usize) -> [f64; 3];

    /// What the last pass found for a particle: its acceleration, and its density or zero.
    fn found(&self, index: usize) -> [f64; 4];

    /// The part of that which `source` should cause, by plain arithmetic; `None` out of range.
    fn effect(&self, target: usize, source: usize) -> Option<[f64; 4]>;
}

/// From `source` to `target`, with the square of its length.
#[inline]
pub fn offset(target: [f64; 3], source: [f64; 3]) -> ([f64; 3], f64) {
    let [x, y, z] = [0, 1, 2].map(|axis| target[axis] - source[axis]);
    ([x, y, z], x * x + y * y + z * z)
}
