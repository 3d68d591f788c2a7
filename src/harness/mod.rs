//! Sweeps, times, checks and records a benchmark. It knows none by name.
//!
//! Implement [`Benchmark`] and [`Trial`], and add the benchmark to a [`Suite`](crate::Suite), as
//! `examples/own_benchmark.rs` does.

mod benchmark;
pub(crate) mod console;
mod effort;
pub(crate) mod entry;
pub(crate) mod measure;
pub(crate) mod plan;
mod preset;
pub(crate) mod session;
pub(crate) mod store;
#[cfg(test)]
mod tests;
mod trial;
pub(crate) mod values;

pub use anyhow::{Result, bail, ensure};
pub use benchmark::{Benchmark, Description, Request};
/// Derives a benchmark's options.
pub use clap;
pub use effort::{Effort, Pace};
pub use preset::{Axis, Preset, Scale, Study};
pub use serde_json::{Value, json};
pub(crate) use trial::OutsideRun;
pub use trial::{Assessment, Output, Trial};

pub use crate::data::memory::Census;
pub use crate::record::metrics::FlopPrecision;
pub use crate::record::{Check, Metric};
pub use crate::report::profile::{MetricColumn, Profile};
