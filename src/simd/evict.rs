//! Sends memory out of every cache.
#![allow(unsafe_code)]

use super::CACHE_LINE;

/// Whether this architecture lets a program do so.
pub const CAN_EVICT: bool = cfg!(any(target_arch = "x86_64", target_arch = "aarch64"));

/// Afterwards `values` have to be read from memory, where [`CAN_EVICT`] holds.
pub fn evict(values: &[f64]) {
    for line in values.chunks(CACHE_LINE / size_of::<f64>()) {
        let _address = line.as_ptr().cast::<u8>();
        // SAFETY: the address is readable, and the instruction changes no value.
        #[cfg(target_arch = "x86_64")]
        unsafe {
            std::arch::x86_64::_mm_clflush(_address);
        }
        // SAFETY: the same. Linux and macOS let programs use this instruction.
        #[cfg(target_arch = "aarch64")]
        unsafe {
            std::arch::asm!("dc civac, {}", in(reg) _address, options(nostack, preserves_flags));
        }
    }
    std::sync::atomic::fence(std::sync::atomic::Ordering::SeqCst);
}
