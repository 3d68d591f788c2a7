//! A case that is ready to run, and what it says of its result.

use std::path::Path;

use anyhow::{Result, bail};
use serde_json::Value;

use super::measure::Cause;
use crate::affinity::Team;
use crate::data::memory::Census;
use crate::record::metrics::{BYTES, FLOP_PRECISION, FLOPS, FlopPrecision, UNCONVERGED};
use crate::record::{Check, Fields};

/// A prepared case. Every call gets the team that prepared it.
pub trait Trial: Send {
    /// Decides what the options leave open, before the first run, and names the decision. If the
    /// case is prepared again it gets that as `earlier`, so that all its samples time one algorithm.
    fn settle_plan(&mut self, _team: &Team, _earlier: Option<&Value>) -> Result<Option<Value>> {
        Ok(None)
    }

    /// Restores the starting state before each run, untimed.
    fn reset(&mut self, _team: &Team) -> Result<()> {
        Ok(())
    }

    /// The timed run. In a single process it is called on the team's thread 0.
    fn run(&mut self, team: &Team) -> Result<()>;

    /// What a program's last run came to. It is `None` if an interrupt ended that.
    #[doc(hidden)]
    fn outside_run(&self) -> Option<OutsideRun> {
        None
    }

    /// Merges what it has learnt with the `notes` of the case's earlier visits, before it is assessed.
    #[doc(hidden)]
    fn compare_notes(&mut self, _notes: &mut Value) {}

    /// Checks the last run's result. `seconds` is the median time, for rates.
    fn assess(&mut self, team: &Team, seconds: f64) -> Result<Assessment>;

    /// Lists the memory that a run works on, and who works on it.
    fn list_pages(&self, _census: &mut Census) {}

    /// Writes a result of the last run, in the input's order.
    fn save(&self, output: Output) -> Result<()> {
        bail!("this benchmark has no result for {}", output.option)
    }
}

/// One run of a program.
#[derive(Clone, Copy, Debug)]
pub struct OutsideRun {
    pub(crate) seconds: f64,
    /// What disturbed it, and the most seconds that this could have added.
    pub(crate) disturbance: Option<(Cause, f64)>,
    pub(crate) has_failed: bool,
}

/// A file that a single case writes when it ends.
#[derive(Clone, Copy, Debug)]
pub struct Output<'a> {
    /// The option that asked for it, such as `--save`.
    pub option: &'static str,
    /// Where to write it.
    pub path: &'a Path,
}

/// What a trial says of its last run.
#[derive(Clone, Debug)]
pub struct Assessment {
    pub(crate) check: Check,
    pub(crate) rate: f64,
    pub(crate) unit: &'static str,
    pub(crate) metrics: Fields,
    pub(crate) warnings: Vec<String>,
    /// The CPUs that a program's threads were seen on, and why its check failed.
    pub(crate) cpus: Option<Vec<usize>>,
    pub(crate) failure: Option<String>,
}

impl Assessment {
    /// The verdict on the result, and the headline rate with its unit.
    pub fn new(check: Check, rate: f64, unit: &'static str) -> Self {
        Self {
            check,
            rate,
            unit,
            metrics: Fields::new(),
            warnings: Vec::new(),
            cpus: None,
            failure: None,
        }
    }

    /// Adds metrics, each from [`Metric::is`](crate::harness::Metric::is).
    pub fn with(mut self, metrics: impl IntoIterator<Item = (String, Value)>) -> Self {
        self.metrics.extend(metrics);
        self
    }

    /// Adds the arithmetic of one run, which the report sets against the machine's peak.
    pub fn with_flops(self, flops: f64, precision: FlopPrecision) -> Self {
        self.with([FLOPS.is(flops), FLOP_PRECISION.is(precision)])
    }

    /// Adds the bytes that one run reads and writes, which the report sets against the bandwidth.
    pub fn with_bytes(self, bytes: f64) -> Self {
        self.with([BYTES.is(bytes)])
    }

    /// Adds warnings for the user, each with its remedy.
    pub fn warning(mut self, warnings: impl IntoIterator<Item = String>) -> Self {
        self.warnings.extend(warnings);
        self
    }

    /// Says why a solver did not reach its tolerance, if so. That makes the exit code 3.
    pub fn unconverged(self, why: Option<String>) -> Self {
        self.with(why.map(|why| UNCONVERGED.is(why)))
    }
}
