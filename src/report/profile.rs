//! What the report knows of a benchmark beyond its records. Every part of it is optional.

use super::benchmarks::PROFILES;
use super::case::Case;
use super::draw::Figure;
use super::grid::Column;
use super::published::Published;
use super::text;

pub struct Profile {
    pub name: &'static str,
    /// A probe measures the machine, so its variants are not rivals.
    pub is_probe: bool,
    /// A model counts the cycles of another machine, so its own time says nothing.
    pub is_model: bool,
    /// Whether its time is all that of signals between CPUs.
    pub only_signals: bool,
    /// The variant that runs unless another is named.
    pub default_variant: &'static str,
    /// The params that choose a method and leave the problem and its answer as they are.
    pub methods: &'static [&'static str],
    /// Those of their values that need no option.
    pub default_methods: &'static [(&'static str, &'static str)],
    /// The metrics that say which way a case took, where its params leave that open.
    pub plan: &'static [&'static str],
    /// Its columns in the table, the most telling first.
    pub metrics: &'static [Metric],
    /// Whether a case that passed its check also did the whole job.
    pub solved: fn(&Case) -> bool,
    /// Whether its iteration ran away, even if that was no error of the code.
    pub diverged: fn(&Case) -> bool,
    /// Something in proportion to a case's work, which weak scaling holds the same for a rank.
    pub work: fn(&Case) -> Option<f64>,
    /// Of the `flops` and the `bytes` of the plain algorithm, the shares that a case is left with.
    pub real_shares: fn(&Case) -> [f64; 2],
    /// Its own charts, from the cases that passed their checks.
    pub charts: fn(&[&Case]) -> Vec<Figure>,
    pub published: &'static [Published],
    /// The speed-up that Liu and Wu published for their code of this kind, on four workstations.
    pub on_four_ranks: Option<&'static str>,
}

/// A column's heading, the metric in it, and how its numbers are written.
pub struct Metric(pub &'static str, pub &'static str, pub fn(f64) -> String);

pub const WAITING: Metric = Metric("waiting", "waiting_share", text::percent);
pub const LOCAL: Metric = Metric("local", "local_share", text::percent);
/// What cases on several ranks have.
pub const COMMUNICATION: [Metric; 4] = [
    Metric("comm.", "communication_share", text::percent),
    Metric("received", "communication_bytes", text::bytes),
    Metric("rank imb.", "rank_imbalance", text::number),
    Metric("edge cut", "edge_cut", text::whole),
];

impl Metric {
    pub fn column(&self, cases: &[&Case]) -> Column {
        let Self(heading, name, format) = self;
        let cell = |case: &&Case| {
            let value = case.value(name)?;
            value.as_f64().map(format).or(value.as_str().map(str::to_owned))
        };
        Column::numbers(heading, cases.iter().map(cell))
    }
}

impl Profile {
    pub const DEFAULT: Self = Self {
        name: "",
        is_probe: false,
        is_model: false,
        only_signals: false,
        default_variant: "",
        methods: &[],
        default_methods: &[],
        plan: &[],
        metrics: &[WAITING],
        solved: |_| true,
        diverged: |case| case.value("outcome").is_some_and(|outcome| outcome == "diverged"),
        work: |case| case.size(),
        real_shares: |_| [1.0; 2],
        charts: |_| Vec::new(),
        published: &[],
        on_four_ranks: None,
    };

    pub fn of(benchmark: &str) -> &'static Self {
        PROFILES.iter().find(|profile| profile.name == benchmark).unwrap_or(&Self::DEFAULT)
    }
}
