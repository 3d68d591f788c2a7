//! Many-core kernels on pinned threads: GEMM, Strassen, Jacobi and Barnes-Hut.
//!
//! Every kernel runs on a [`Team`](affinity::Team) and keeps its workspace between calls.

pub use manycore_affinity as affinity;

pub mod data;
pub mod kernels;

mod benchmarks;
mod cli;
mod distributed;
mod error;
mod formats;
mod record;
mod report;
mod simd;
mod suite;

#[doc(hidden)]
pub use cli::main;
pub use error::{Error, Result};
