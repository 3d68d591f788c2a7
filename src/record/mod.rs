//! What a study stores: records, the machine's description, its settings, and their statistics.

mod machine;
mod metric;
pub mod metrics;
mod migration;
mod result;
pub mod saved;
mod schema;
mod settings;
pub mod statistics;
mod visits;

pub use machine::{Machine, MachineCpu};
pub use metric::Metric;
pub use result::{Check, Fields, Inputs, Record, Seconds, Simulated, fields};
pub use saved::Saved;
pub use schema::{SCHEMA, read_json};
pub use settings::{SETTINGS_FILE, Settings};
pub use visits::{DISTURBED, LOST_SECONDS, VISITS, Visit, YARDSTICK, Yardstick};
