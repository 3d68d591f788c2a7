//! One workload on one placement and one instruction set.

use std::fmt;
use std::rc::Rc;

use serde_json::{Value, json};

use super::SimulatedMachine;
use crate::affinity::{Placement, Team};
use crate::data::memory::MemoryPolicy;
use crate::distributed::Ranks;
use crate::harness::entry::Workload;
use crate::record::metrics::ASKED_CPUS;
use crate::record::{Fields, Record};
use crate::report::text;
use crate::simd::Isa;

/// The `affinity` of threads that the system refused to bind.
pub const UNPINNED: &str = "unpinned";

/// What one record measures.
#[derive(Clone)]
pub struct Case {
    pub benchmark: &'static str,
    /// Whether it counts another machine's cycles, so that its own time says nothing.
    pub is_model: bool,
    /// Whether it is a user's program, which runs outside the team.
    pub is_program: bool,
    pub workload: Rc<Workload>,
    /// The workload's, and the seed.
    pub params: Fields,
    pub ranks: Ranks,
    pub affinity: String,
    /// The other policies that give these CPUs.
    pub same_as: Vec<String>,
    /// Cases that share one have the same memory policy too, and can share a team.
    pub placement: Rc<Placement>,
    pub memory_policy: MemoryPolicy,
    pub isa: Isa,
    pub simulated: Option<Rc<SimulatedMachine>>,
    pub repetition: Repetition,
}

/// What the user asked of the runs of a case.
#[derive(Clone, Copy, Debug, Default)]
pub struct Repetition {
    pub repeats: Option<usize>,
    pub warmup: Option<usize>,
    /// Seconds.
    pub budget: Option<f64>,
    /// Whether its samples are paired with those of a rival, which takes more of them.
    pub is_paired: bool,
}

impl Case {
    pub fn threads(&self) -> usize {
        self.placement.threads()
    }

    /// On each rank. A plan holds no workload that cannot be distributed.
    pub fn memory(&self) -> u64 {
        match self.ranks.count() {
            1 => self.workload.memory(self.threads()),
            ranks => self.workload.rank_memory(ranks, self.threads()).unwrap_or(u64::MAX),
        }
    }

    /// Whether each thread of its `team` has a real CPU to itself, on every rank.
    pub fn has_own_cpus(&self, team: &Team) -> bool {
        self.simulated.is_none()
            && !self.ranks.is_crowded()
            && !self.ranks.any(team.is_oversubscribed())
    }

    /// Names the problem. Cases that share it are compared with each other.
    pub fn problem(&self) -> String {
        let named = self.params.iter().filter(|(name, _)| ["size", "input"].contains(&&name[..]));
        format!("{}{}", self.benchmark, format_fields(named))
    }

    /// Whether `record` is a result of this case.
    pub fn matches(&self, record: &Record) -> bool {
        record.threads == self.threads()
            && record.ranks == self.ranks.count()
            && record.benchmark == self.benchmark
            && record.variant == self.workload.variant
            && record.isa == self.isa.name()
            && record.simulated_on() == self.simulated.as_ref().map(|machine| &*machine.name)
            && record.params == self.params
            && record.memory == self.memory_policy.to_string()
            && self.is_named(&record.affinity)
            // That name alone does not tell one list from another.
            && (!record.affinity.ends_with("explicit") || self.placement.cpus() == Some(record.metric(ASKED_CPUS).as_ref().unwrap_or(&record.cpus)))
    }

    pub fn is_named(&self, affinity: &str) -> bool {
        self.affinity == affinity || self.same_as.iter().any(|name| name == affinity)
    }
}

impl fmt::Display for Case {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let Self { benchmark, affinity, isa, .. } = self;
        let (variant, threads) = (self.workload.variant, self.threads());
        let is_told = |(name, value): &(&String, &Value)| *name != "seed" && **value != json!({});
        let params = format_fields(self.params.iter().filter(is_told));
        let ranks = format_ranks(self.ranks.count());
        write!(formatter, "{benchmark} {variant}{params}{ranks} threads={threads} {affinity}")?;
        if !self.is_program {
            write!(formatter, " {isa}")?;
        }
        if let Some(machine) = &self.simulated {
            write!(formatter, " simulated={}", machine.name)?;
        }
        match &self.memory_policy {
            // An inherited policy is no choice of the case, and may differ from rank to rank.
            policy @ (MemoryPolicy::Interleave | MemoryPolicy::Node(_)) => {
                write!(formatter, " memory={policy}")
            }
            _ => Ok(()),
        }
    }
}

/// ` ranks=count`, if there are several.
pub fn format_ranks(count: usize) -> String {
    if count > 1 { format!(" ranks={count}") } else { String::new() }
}

/// ` name=value` for each field.
pub fn format_fields<'a>(fields: impl IntoIterator<Item = (&'a String, &'a Value)>) -> String {
    fields.into_iter().map(|(name, value)| format!(" {name}={}", text::value(value))).collect()
}
