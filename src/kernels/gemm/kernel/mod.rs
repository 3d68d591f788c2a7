//! The micro-kernel and the macro-kernel, and the memory work that they hide behind arithmetic.

mod deferred_update;
pub mod macro_kernel;
mod micro_kernel;
pub mod next_block;
