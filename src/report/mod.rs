//! Tables, findings, charts and comparisons, made from records alone.
//!
//! A benchmark needs nothing here to get its table, findings and default charts. To add its own
//! columns and charts, it has a [`Profile`].

pub mod case;
pub mod charts;
mod compare;
mod csv;
pub mod draw;
pub mod findings;
#[cfg(test)]
pub mod fixture;
mod fleet;
mod grid;
pub mod group;
mod limit;
mod losses;
mod machine;
mod margin;
mod page;
pub mod profile;
pub mod published;
mod ranks;
pub mod roof;
mod runs;
pub mod table;
pub mod text;

use itertools::Itertools;

use self::case::{Case, profile_of};
use self::compare::Comparison;
use self::profile::Profile;
use self::roof::Resource;
use crate::record::{Record, Saved};

pub use self::runs::Report;

/// Shows records, with the profiles of the benchmarks that this program has.
#[derive(Default)]
pub struct Reporter(pub Vec<Profile>);

impl Reporter {
    /// The records as a table for the terminal.
    pub fn table(&self, records: &[Record]) -> String {
        table::text(&Case::all(&self.0, records, None, "").iter().collect_vec())
    }

    /// The records as CSV.
    pub fn csv(&self, records: &[Record]) -> String {
        csv::csv(&Case::all(&self.0, records, None, ""))
    }

    /// The findings, page and charts of some runs.
    pub fn report<'a>(&'a self, runs: &'a [Saved]) -> Report<'a> {
        Report::new(&self.0, runs)
    }

    /// A regression is a significant slowdown whose estimate passes `threshold` (0.05 for 5%).
    pub fn compare<'a>(&'a self, old: &'a Saved, new: &'a Saved, threshold: f64) -> Comparison<'a> {
        Comparison::new(&self.0, old, new, threshold)
    }

    /// The limit that a record measures, if other records are judged against it.
    pub fn limit_in(&self, record: &Record) -> Option<Resource> {
        (profile_of(&self.0, record).measures)(record)
    }

    /// The indices of the probes that measured less than some kernel then reached.
    pub fn exceeded_probes(&self, records: &[Record]) -> Vec<usize> {
        let cases = Case::each(&self.0, records, None, "");
        let limits = cases.iter().filter_map(|case| Some((case, case.limit()?)));
        let exceeded = limits.filter(|(_, limit)| limit.is_exceeded()).collect_vec();
        let is_exceeded = |probe: &Record| {
            exceeded.iter().any(|(case, limit)| {
                self.limit_in(probe) == Some(limit.resource) && roof::has_same_cpus(probe, case)
            })
        };
        records.iter().positions(is_exceeded).collect()
    }
}
