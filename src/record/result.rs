//! One line of `results.jsonl`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// The length and checksum of each input file, by its path as typed.
pub type Inputs = BTreeMap<String, String>;

/// Named values, in the order in which they were added.
pub type Fields = serde_json::Map<String, serde_json::Value>;

/// The fields of a `serde_json::json!` object.
pub fn fields(object: serde_json::Value) -> Fields {
    match object {
        serde_json::Value::Object(fields) => fields,
        other => unreachable!("{other} is not an object"),
    }
}

/// The result of one case.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Record {
    pub schema: u32,
    pub benchmark: String,
    pub variant: String,
    pub params: Fields,
    /// The files that its command read.
    #[serde(default, skip_serializing_if = "Inputs::is_empty")]
    pub inputs: Inputs,
    /// The processes that shared the problem.
    #[serde(default = "Record::default_ranks")]
    pub ranks: usize,
    /// On each rank.
    pub threads: usize,
    /// A policy, `explicit` for `--cpus`, or `unpinned` where the system could not bind.
    pub affinity: String,
    /// What each thread of rank 0 read back from the system; empty for threads that were not bound.
    pub cpus: Vec<usize>,
    /// The other policies asked for that give these same CPUs, and so were not measured again.
    #[serde(default)]
    pub same_as: Vec<String>,
    #[serde(default)]
    pub oversubscribed: bool,
    /// The memory policy.
    #[serde(default = "Record::default_memory")]
    pub memory: String,
    pub isa: String,
    /// With it, every time in the record is virtual.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub simulated: Option<Simulated>,
    pub seconds: Seconds,
    pub check: Check,
    pub metrics: Fields,
}

/// The machine on which a case was simulated.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Simulated {
    /// As the user named it.
    pub machine: String,
    pub rates: Fields,
}

impl Record {
    /// The name of its simulated machine; `None` if it was measured.
    pub fn simulated_on(&self) -> Option<&str> {
        Some(&self.simulated.as_ref()?.machine)
    }
}

/// The timed runs of a case.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Seconds {
    pub samples: Vec<f64>,
    /// The time that is reported. In a simulation it is the last sample.
    pub median: f64,
    pub min: f64,
    /// The median's 95% interval; `None` when the samples are too few for one, or simulated.
    pub ci95: Option<[f64; 2]>,
}

/// The verdict on a result.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Check {
    /// Whether the error is within the tolerance.
    pub passed: bool,
    /// `None` when it is not finite, which JSON cannot hold.
    pub error: Option<f64>,
    /// The largest error that passes.
    pub tolerance: f64,
}

impl Check {
    /// Passes when `error` is finite and within `tolerance`.
    pub fn new(error: f64, tolerance: f64) -> Self {
        let error = error.is_finite().then_some(error);
        Self { passed: error.is_some_and(|error| error <= tolerance), error, tolerance }
    }
}

impl Seconds {
    /// The same samples, as those of a simulation. Each simulated run uses the least times
    /// measured in all runs so far, so the last is the best estimate, and there is no interval.
    pub fn into_virtual(self) -> Self {
        Self { median: self.samples.last().copied().unwrap_or(self.median), ci95: None, ..self }
    }
}
