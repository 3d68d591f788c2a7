//! A cycle model of the Fifer accelerator on the skip-array walk, and of cores on the same caches.
//!
//! It is driven by the walks themselves, so it computes the forces too. Nothing in it depends on the
//! host: it has its own addresses and its own clock.

mod core;
mod element;
mod gravity;
mod machine;
mod memory;
mod model;
mod queue;
#[cfg(test)]
mod tests;
mod unit;

pub use gravity::Gravity;
pub use machine::{Cache, CoreDesign, Design, ElementDesign, LINE_BYTES, Machine, Sorter};
pub use model::Model;
pub use unit::{ACTIVITIES, Counts};
