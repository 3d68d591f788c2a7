//! What the report knows of a benchmark beyond its records. Every part of it is optional.

use super::case::Case;
use super::draw::Figure;
use super::findings::Finding;
use super::grid::Column;
use super::published::{Published, PublishedSpeedUp};
use super::roof::Resource;
use super::text;
use crate::record::Record;
use crate::record::metrics::{
    COMMUNICATION_BYTES, COMMUNICATION_SHARE, EDGE_CUT, LOCAL_SHARE, RANK_IMBALANCE, WAITING_SHARE,
};

/// How the report shows a benchmark. Start from [`Profile::DEFAULT`], which gives the table, the
/// findings and the general charts.
#[derive(Clone, Copy)]
pub struct Profile {
    /// The suite fills this in, and the default variant too.
    pub name: &'static str,
    /// A probe measures the machine, so its variants are not rivals.
    pub is_probe: bool,
    /// The limit of the machine that a probe's record measures.
    pub measures: fn(&Record) -> Option<Resource>,
    /// A model counts the cycles of another machine, so its own time says nothing.
    pub is_model: bool,
    /// Whether its work is a user's program, which runs outside the team.
    #[doc(hidden)]
    pub is_program: bool,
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
    pub columns: &'static [MetricColumn],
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
    /// Its own findings, from the cases that passed their checks.
    pub findings: fn(&[&Case]) -> Vec<Finding>,
    /// What others found, to stand beside our figures.
    pub published: &'static [Published],
    /// The same for strong scaling across ranks.
    pub published_speed_up: Option<PublishedSpeedUp>,
}

/// A column of the table: its heading, and a case's cell in it.
pub struct MetricColumn(pub &'static str, pub fn(&Case) -> Option<String>);

pub const WAITING: MetricColumn =
    MetricColumn("waiting", |case| case.number(WAITING_SHARE).map(text::percent));
pub const LOCAL: MetricColumn =
    MetricColumn("local", |case| case.number(LOCAL_SHARE).map(text::percent));
/// What cases on several ranks have.
pub const COMMUNICATION: [MetricColumn; 4] = [
    MetricColumn("comm.", |case| case.number(COMMUNICATION_SHARE).map(text::percent)),
    MetricColumn("received", |case| case.number(COMMUNICATION_BYTES).map(text::bytes)),
    MetricColumn("rank imb.", |case| case.number(RANK_IMBALANCE).map(text::number)),
    MetricColumn("edge cut", |case| case.number(EDGE_CUT).map(text::whole)),
];

impl MetricColumn {
    pub(crate) fn of(&self, cases: &[&Case]) -> Column {
        Column::numbers(self.0, cases.iter().map(|case| self.1(case)))
    }
}

impl Profile {
    /// That of a benchmark about which nothing more is known.
    pub const DEFAULT: Self = Self {
        name: "",
        is_probe: false,
        measures: |_| None,
        is_model: false,
        is_program: false,
        only_signals: false,
        default_variant: "",
        methods: &[],
        default_methods: &[],
        plan: &[],
        columns: &[WAITING],
        solved: |_| true,
        diverged: |_| false,
        work: |case| case.size(),
        real_shares: |_| [1.0; 2],
        charts: |_| Vec::new(),
        findings: |_| Vec::new(),
        published: &[],
        published_speed_up: None,
    };
}
