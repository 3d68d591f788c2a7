//! One source for every instruction set, chosen at run time.
//!
//! A kernel is a [`Task`], generic over a [`Cpu`]. [`Isa::run`] compiles it once for each
//! instruction set, so all that it calls on vectors must be `#[inline(always)]`.

mod cpu;
mod evict;
mod isa;
mod keep_in_register;
mod prefetch;
mod real;
mod triples;
mod vector;

pub use cpu::{Cpu, Task};
pub use evict::{CAN_EVICT, evict};
pub use isa::Isa;
pub use keep_in_register::keep_in_register;
pub(crate) use prefetch::{CACHE_LINE, prefetch, prefetch_to_write};
pub use real::{Lanes, Real};
pub use vector::{Packed, Vector};

/// In the widest vector of any instruction set.
pub const MOST_F64_LANES: usize = 8;
