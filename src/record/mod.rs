//! What a study stores: records, the machine's description, its settings, and their statistics.

mod entry;
mod machine;
mod metric;
pub mod metrics;
mod migration;
pub mod saved;
mod schema;
mod settings;
pub mod statistics;
mod visits;

pub use entry::{Check, Fields, Record, Seconds, Simulated, fields};
pub use machine::{Machine, MachineCpu};
pub use metric::Metric;
pub use saved::Saved;
pub use schema::{SCHEMA, read_json};
pub use settings::{Inputs, SETTINGS_FILE, Settings};
pub use visits::{DISTURBED, LOST_SECONDS, VISITS, Visit, YARDSTICK, Yardstick};
