//! Sweeps, timing, statistics and records. The suite knows no benchmark by name.

mod benchmark;
mod case;
mod communication;
mod conditions;
mod console;
mod counters;
mod extent;
mod machine;
mod measurement;
mod pages;
mod plan;
mod progress;
mod record;
mod runner;
mod sampling;
mod saved;
mod session;
mod settings;
pub mod signals;
pub mod statistics;
mod store;
#[cfg(test)]
mod tests;

pub use benchmark::{
    Assessment, Axis, Benchmark, Output, Preset, Request, Scale, Study, Trial, Workload, fields,
};
pub use case::Case;
pub use console::{is_closed_pipe, mute, note, print, warn};
pub use extent::{Extent, PHI_CORES};
pub use machine::{Machine, MachineCpu};
pub use plan::{Plan, Sweep, check_case_count};
pub use record::{Check, Fields, Record, Seconds};
pub use runner::{Allowance, Runner, wait_policy_name};
pub use sampling::Repetition;
pub use saved::{SCHEMA, Saved};
pub use session::{Outcome, Session};
pub use settings::{SETTINGS_FILE, Settings};
pub use store::Store;
