//! Holds a vector in its register at one point of the program.
//!
//! In an unrolled loop LLVM moves multiply-adds away from their loads, and then runs out of
//! registers. An empty piece of assembly that claims to change each sum keeps them in order.
#![allow(unsafe_code)]

use bytemuck::Pod;

use super::Cpu;

/// Gives back `vector`, at no cost.
#[inline(always)]
pub fn keep_in_register<C: Cpu, V: Pod>(_: C, vector: V) -> V {
    #[cfg(target_arch = "x86_64")]
    match const { size_of::<V>() } {
        32 if C::F64_LANES == 4 => {
            // SAFETY: a `Cpu` with such vectors proves that AVX is present.
            return bytemuck::cast(unsafe { x86::ymm(bytemuck::cast(vector)) });
        }
        64 if C::F64_LANES == 8 => {
            // SAFETY: likewise for AVX-512.
            return bytemuck::cast(unsafe { x86::zmm(bytemuck::cast(vector)) });
        }
        _ => {}
    }
    #[cfg(target_arch = "aarch64")]
    if const { size_of::<V>() == 16 } {
        let mut register: std::arch::aarch64::uint8x16_t = bytemuck::cast(vector);
        // SAFETY: there is no instruction.
        unsafe {
            std::arch::asm!("/* {:v} */", inout(vreg) register, options(nomem, nostack, preserves_flags))
        };
        return bytemuck::cast(register);
    }
    vector
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::asm;
    use std::arch::x86_64::{__m256, __m512};

    #[inline]
    #[target_feature(enable = "avx")]
    pub fn ymm(mut vector: __m256) -> __m256 {
        // SAFETY: there is no instruction.
        unsafe {
            asm!("/* {} */", inout(ymm_reg) vector, options(nomem, nostack, preserves_flags))
        };
        vector
    }

    #[inline]
    #[target_feature(enable = "avx512f")]
    pub fn zmm(mut vector: __m512) -> __m512 {
        // SAFETY: there is no instruction.
        unsafe {
            asm!("/* {} */", inout(zmm_reg) vector, options(nomem, nostack, preserves_flags))
        };
        vector
    }
}
