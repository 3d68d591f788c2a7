//! A parallel region as its workers see it.

#[cfg(loom)]
mod model_check;
mod state;
mod trace;
mod worker;

#[cfg(loom)]
pub use model_check::loom_region;
pub use state::{Failure, Region};
pub use trace::{SERIAL, Trace};
pub use worker::Worker;
