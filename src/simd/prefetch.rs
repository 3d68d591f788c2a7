//! Asks for cache lines before they are needed. An address need not be valid.
#![allow(unsafe_code)]

#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
use std::arch::asm;

pub const CACHE_LINE: usize = 64;

/// Starts to load the line at `address`.
#[inline(always)]
pub fn prefetch<T>(_address: *const T) {
    #[cfg(target_arch = "x86_64")]
    if let Some(sse) = pulp::core_arch::x86::Sse::try_new() {
        sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a hint, which neither faults nor changes memory.
    unsafe {
        asm!("prfm pldl1keep, [{}]", in(reg) _address.addr(), options(nomem, nostack, preserves_flags))
    };
}

/// Also takes the line from other cores' caches, for which a store would otherwise wait.
#[inline(always)]
pub fn prefetch_to_write<T>(_address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a hint, which neither faults nor changes memory. Intel's CPUs before Broadwell skip it.
    unsafe {
        asm!("prefetchw [{}]", in(reg) _address.addr(), options(nomem, nostack, preserves_flags))
    };
    #[cfg(target_arch = "aarch64")]
    // SAFETY: likewise.
    unsafe {
        asm!("prfm pstl1keep, [{}]", in(reg) _address.addr(), options(nomem, nostack, preserves_flags))
    };
}
