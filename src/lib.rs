//! Many-core kernels on pinned threads: GEMM, Strassen, Jacobi and Barnes-Hut.
//!
//! Every kernel runs on a [`Team`](affinity::Team) and keeps its workspace between calls.
//! [`distributed`] has a tree and a mesh for your own programs, and [`formats`] reads their input.
//! A [`harness::Benchmark`] of your own, in a [`Suite`], gets the whole command line.

/// Derives `Pod`, which the values on a tree or a mesh need.
pub use bytemuck;
pub use manycore_affinity as affinity;

pub mod data;
pub mod distributed;
pub mod formats;
pub mod harness;
pub mod kernels;

mod benchmarks;
mod cli;
mod error;
mod record;
mod report;
mod simd;

pub use cli::{Allocator, Suite};
pub use error::{Error, Result};

/// Runs the programs in the manual as tests.
#[cfg(doctest)]
#[doc = concat!(include_str!("../docs/library.md"), include_str!("../docs/own-benchmark.md"))]
struct Manual;
