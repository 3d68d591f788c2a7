//! Times the runs of a case, watches for noise, and makes its record.

mod binding;
mod counters;
mod disturbance;
mod forecast;
mod history;
mod measurement;
mod race;
mod runner;
mod sampling;
mod schedule;
mod shared_team;
mod totals;
mod trace;
mod virtual_run;

pub use disturbance::{Cause, Usage};
pub use forecast::Forecast;
pub use history::History;
pub use measurement::{Clock, Measurement};
pub use race::mark_beaten;
pub use runner::{Batch, Runner, still_needed, wait_policy_name};
pub use schedule::{Pending, Schedule, StudyBudget};
pub use trace::TRACE;
