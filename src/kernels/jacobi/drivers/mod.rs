//! The iteration loops, which differ in how threads keep in step.

mod asynchronous;
mod exact;
mod solve;

pub use solve::Solve;
