//! What a study stores: records, the machine's description, its settings, and their statistics.

mod entry;
mod machine;
pub mod saved;
mod settings;
pub mod statistics;
mod virtual_time;
mod visits;

pub use entry::{Check, Fields, Record, Seconds, Simulated, UNCONVERGED, fields};
pub use machine::{Machine, MachineCpu};
pub use saved::{SCHEMA, Saved};
pub use settings::{Inputs, SETTINGS_FILE, Settings};
pub use visits::{DISTURBED, LOST_SECONDS, Visit, Yardstick};
