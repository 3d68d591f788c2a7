//! Brings the records of earlier releases up to date as they are read. A missing field that has no
//! default here reads as empty.

use serde_json::Value;

use super::{Inputs, Record};

/// The metrics that are some work over the reported time.
const RATES: [&str; 4] = ["rate", "gflops", "gbytes_per_second", "interactions_per_second"];

impl Record {
    /// A record without `ranks` is of one process.
    pub(super) fn default_ranks() -> usize {
        1
    }

    /// A record without `memory` has the default policy.
    pub(super) fn default_memory() -> String {
        "local".to_owned()
    }

    /// Gives a record without checksums those that its study kept for all its records.
    pub(super) fn inherit_inputs(&mut self, of_study: &Inputs) {
        if self.inputs.is_empty() {
            self.inputs.clone_from(of_study);
        }
    }

    /// Moves a simulated record that holds the median of its samples to the last of them, with
    /// the metrics that follow from the time. Any other record stays as it is.
    pub(super) fn with_last_virtual_time(mut self) -> Self {
        if self.simulated.is_none() {
            return self;
        }
        let median = self.seconds.median;
        self.seconds = self.seconds.into_virtual();
        let change = self.seconds.median / median;
        if change == 1.0 || !change.is_normal() {
            return self;
        }
        // This probe times its signals itself.
        let follows_time = self.benchmark != "latency";
        for (name, value) in &mut self.metrics {
            match name.as_str() {
                "time_split" => scale(value, change),
                "nanoseconds" if follows_time => scale(value, change),
                name if follows_time && RATES.contains(&name) => scale(value, 1.0 / change),
                _ => {}
            }
        }
        self
    }
}

fn scale(value: &mut Value, factor: f64) {
    if let Some(number) = value.as_f64() {
        *value = (number * factor).into();
    } else if let Some(parts) = value.as_object_mut() {
        parts.values_mut().for_each(|part| scale(part, factor));
    }
}
