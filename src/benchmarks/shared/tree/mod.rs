//! What the benchmarks on the tree share: the costs of its phases, and their charts.

pub mod balance_charts;
pub mod costs;
pub mod phase_charts;
