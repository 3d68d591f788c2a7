//! Gravity by the Barnes-Hut tree, integrated by kick-drift-kick leapfrog.

mod exchange;
pub(crate) mod fifer;
mod settings;
mod simulation;
mod stages;
mod state;
#[cfg(test)]
mod tests;
mod walk;

pub(crate) use exchange::migration::Migrant;
pub use settings::{Settings, Walk};
pub use simulation::Simulation;
pub(crate) use simulation::potential_theta;
pub(crate) use walk::tolerance::NEGLIGIBLE;

pub use super::tree::{Balance, Cost, Phases, Precision, Work};
