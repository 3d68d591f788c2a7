//! Sweeps, timing, and the writing of results. The suite knows no benchmark by name.

mod benchmark;
mod case;
mod communication;
mod conditions;
mod console;
mod counters;
mod disturbance;
mod extent;
mod history;
mod itinerary;
mod journal;
mod measurement;
mod pages;
mod plan;
mod progress;
mod reach;
mod runner;
mod sampling;
mod session;
pub mod signals;
mod simulation;
mod station;
mod store;
mod tally;
#[cfg(test)]
mod tests;
mod tour;
mod trace;
pub mod values;

pub use benchmark::{
    Assessment, Axis, Benchmark, Output, Preset, Request, Scale, Study, Trial, Workload,
};
pub use case::Case;
pub use console::{is_closed_pipe, mute, note, print, warn};
pub use disturbance::Usage;
pub use extent::{Extent, PHI_CORES};
pub use itinerary::Allowance;
pub use plan::{Plan, Sweep, check_case_count};
pub use runner::{Runner, wait_policy_name};
pub use sampling::Repetition;
pub use session::{Outcome, Session};
pub use simulation::{Rates, SimulatedMachine};
pub use store::Store;
pub use trace::TRACE;
