//! The harness under a fake benchmark and a fake clock, which make its tests exact.

mod fake;
mod noise;
mod planning;
mod programs;
mod running;
mod storing;
