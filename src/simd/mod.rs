//! One source for every instruction set, chosen at run time.
//!
//! A kernel is a [`Task`], generic over a [`Cpu`]. [`Isa::run`] compiles it once for each
//! instruction set, so all that it calls on vectors must be `#[inline(always)]`.

mod cpu;
mod evict;
mod isa;
mod pin;
mod real;
mod triples;
mod vector;

pub use cpu::Cpu;
pub use evict::evict;
pub use isa::{Isa, Task};
pub use pin::pin;
pub use real::{Lanes, Real};
pub use vector::{Packed, Vector};

/// In the widest vector of any instruction set.
pub const MOST_F64_LANES: usize = 8;

/// [`Cpu::prefetch`], for code that is not generic over the CPU.
#[inline(always)]
pub(crate) fn prefetch<T>(_address: *const T) {
    #[cfg(target_arch = "x86_64")]
    if let Some(sse) = pulp::core_arch::x86::Sse::try_new() {
        sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_address.cast());
    }
}
