//! What a study stores: records, the machine's description, its settings, and their statistics.

mod entry;
mod machine;
pub mod saved;
mod settings;
pub mod statistics;
mod visits;

pub use entry::{Check, Fields, Record, Seconds, Simulated, fields};
pub use machine::{Machine, MachineCpu};
pub use saved::{SCHEMA, Saved};
pub use settings::{SETTINGS_FILE, Settings};
pub use visits::{DISTURBED, Visit, Yardstick};
