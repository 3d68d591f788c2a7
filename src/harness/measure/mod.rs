//! Runs cases in turn, watches for noise, and makes their records.

mod communication;
mod counters;
pub(super) mod disturbance;
pub(super) mod history;
pub(super) mod measurement;
mod pages;
mod reach;
mod runner;
mod sampling;
pub(super) mod schedule;
pub(super) mod scheduler;
mod shared_team;
mod tally;
mod trace;
mod virtual_run;

pub use disturbance::Usage;
pub use runner::{Runner, wait_policy_name};
pub use schedule::Allowance;
pub use trace::TRACE;
