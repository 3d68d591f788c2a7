//! Flags and environment, turned into cases.

mod allocator;
mod bench;
mod benchmark;
mod compare;
mod dry_run;
mod generate;
mod invocation;
mod launch;
mod memory;
mod options;
mod place;
mod placement;
mod placer;
mod report;
mod simulation;
mod suite;
mod threads;
mod topology;

pub use allocator::Allocator;
pub use suite::Suite;
