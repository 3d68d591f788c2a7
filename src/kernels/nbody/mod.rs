//! Gravity by the Barnes-Hut tree, integrated by kick-drift-kick leapfrog.

mod exchange;
mod expansion;
pub(crate) mod fifer;
mod settings;
mod simulation;
mod stages;
mod state;
#[cfg(test)]
mod tests;
mod walk;

pub(crate) use exchange::migration::Migrant;
pub(crate) use settings::LEAST_MIXED_ERROR;
pub use settings::{Settings, Walk};
pub use simulation::Simulation;
pub(crate) use simulation::potential_theta;
pub(crate) use walk::tolerance::NEGLIGIBLE;

pub use super::tree::{Balance, Cost, Phases, Precision, Work};
