//! What the kernels need of an instruction set beyond `pulp`'s portable operations.

use bytemuck::Pod;

use super::triples::Triples;
use super::{CACHE_LINE, MOST_F64_LANES, prefetch};

/// Work that is compiled for each instruction set. Mark `run` as `#[inline(always)]`.
pub trait Task {
    type Output;
    fn run<C: Cpu>(self, cpu: C) -> Self::Output;
}

/// Proof that an instruction set is present, and the way to its vector operations.
pub trait Cpu: Triples {
    /// Runs a task as a function of its own, with all the registers to itself.
    #[inline(never)]
    fn run_apart<T: Task>(self, task: T) -> T::Output {
        struct Bound<C, T>(C, T);

        impl<C: Cpu, T: Task> pulp::WithSimd for Bound<C, T> {
            type Output = T::Output;

            #[inline(always)]
            fn with_simd<S: pulp::Simd>(self, _: S) -> T::Output {
                self.1.run(self.0)
            }
        }
        self.vectorize(Bound(self, task))
    }

    /// Starts to load the cache line at `address`, which need not be valid.
    #[inline(always)]
    fn prefetch<T>(self, address: *const T) {
        prefetch(address);
    }

    /// Starts to load `count` values, which need not be valid.
    #[inline(always)]
    fn prefetch_run<T>(self, first: *const T, count: usize) {
        for line in 0..(count * size_of::<T>()).div_ceil(CACHE_LINE) {
            self.prefetch(first.wrapping_byte_add(CACHE_LINE * line));
        }
    }

    /// Like `prefetch`, but only as far as L2, which can have more lines on their way.
    #[inline(always)]
    fn prefetch_to_l2<T>(self, address: *const T) {
        prefetch(address);
    }

    /// Moves the lanes that `mask` selects to the front, and counts them.
    #[inline(always)]
    fn compress_u32s(self, mask: Self::m32s, values: Self::u32s) -> (Self::u32s, usize) {
        let selected = [self.select_u32s(mask, self.splat_u32s(1), self.splat_u32s(0))];
        let (selected, mut packed): (&[u32], _) = (bytemuck::cast_slice(&selected), [values]);
        let count =
            compress::<u32>(bytemuck::cast_slice_mut(&mut packed), |lane| selected[lane] == 1);
        (packed[0], count)
    }

    /// Moves the values whose bits are set to the front. They have four bytes each, or eight.
    #[inline(always)]
    fn compress_eight<T: Pod>(self, bits: u8, mut values: [T; 8]) -> [T; 8] {
        compress(&mut values, |lane| bits >> lane & 1 == 1);
        values
    }

    /// Each of the eight values of some `records`, with a record in each lane.
    #[inline(always)]
    fn transpose_eights(self, records: &[&[f64; 8]; MOST_F64_LANES]) -> [Self::f64s; 8] {
        let mut fields = [self.splat_f64s(0.0); 8];
        let values: &mut [f64] = bytemuck::cast_slice_mut(&mut fields);
        for (field, lanes) in values.chunks_exact_mut(Self::F64_LANES).enumerate() {
            lanes.iter_mut().zip(records).for_each(|(lane, record)| *lane = record[field]);
        }
        fields
    }

    /// A bit for each lane of `mask`, from the lowest.
    #[inline(always)]
    fn bits_of_m64s(self, mask: Self::m64s) -> u8 {
        let selected = [self.select_u64s(mask, self.splat_u64s(1), self.splat_u64s(0))];
        let lanes = bytemuck::cast_slice::<_, u64>(&selected).iter();
        lanes.rfold(0, |bits, &selected| bits << 1 | selected as u8)
    }

    /// 1/√x to 11 bits or better: far closer than a tree's approximation of a cell.
    #[inline(always)]
    fn rough_rsqrt_f32s(self, x: Self::f32s) -> Self::f32s {
        self.div_f32s(self.splat_f32s(1.0), self.sqrt_f32s(x))
    }

    /// 1/√x to nearly the last bit: the estimate y, times 1 + (1 − xy²)/2.
    #[inline(always)]
    fn rsqrt_f32s(self, x: Self::f32s) -> Self::f32s {
        let y = self.rough_rsqrt_f32s(x);
        let e = self.negate_mul_add_e_f32s(self.mul_f32s(x, y), y, self.splat_f32s(1.0));
        self.mul_add_e_f32s(self.mul_f32s(y, self.splat_f32s(0.5)), e, y)
    }

    /// 1/√x to nearly the last bit.
    #[inline(always)]
    fn rsqrt_f64s(self, x: Self::f64s) -> Self::f64s {
        self.div_f64s(self.splat_f64s(1.0), self.sqrt_f64s(x))
    }
}

#[inline(always)]
fn compress<T: Copy>(lanes: &mut [T], is_selected: impl Fn(usize) -> bool) -> usize {
    let mut count = 0;
    for lane in 0..lanes.len() {
        lanes[count] = lanes[lane];
        count += usize::from(is_selected(lane));
    }
    count
}

impl Cpu for pulp::Scalar {}

#[cfg(target_arch = "aarch64")]
impl Cpu for pulp::aarch64::Neon {
    /// The estimate has only eight bits, so it takes a Newton step. That reads 0·∞ as 0 in its own
    /// product alone, so an `x` that overflowed must go there.
    #[inline(always)]
    fn rough_rsqrt_f32s(self, x: Self::f32s) -> Self::f32s {
        let (neon, x) = (self.neon, bytemuck::cast(x));
        let y = neon.vrsqrteq_f32(x);
        bytemuck::cast(neon.vmulq_f32(y, neon.vrsqrtsq_f32(neon.vmulq_f32(y, y), x)))
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::_MM_HINT_T1;

    use bytemuck::{Pod, cast};
    use pulp::Simd;
    use pulp::x86::{V3, V4};

    impl super::Cpu for V3 {
        #[inline(always)]
        fn prefetch_to_l2<T>(self, address: *const T) {
            self.sse._mm_prefetch::<_MM_HINT_T1>(address.cast());
        }

        #[inline(always)]
        fn compress_u32s(self, mask: Self::m32s, values: Self::u32s) -> (Self::u32s, usize) {
            let bits = self.avx._mm256_movemask_ps(pulp::cast(mask)) as u8;
            (cast(self.compress_eight::<u32>(bits, cast(values))), bits.count_ones() as usize)
        }

        #[inline(always)]
        fn compress_eight<T: Pod>(self, bits: u8, values: [T; 8]) -> [T; 8] {
            /// For each mask, the numbers of its lanes, a byte each.
            static LANES: [u64; 256] = {
                let (mut table, mut mask) = ([0; 256], 1usize);
                while mask < 256 {
                    table[mask] = table[mask & (mask - 1)] << 8 | mask.trailing_zeros() as u64;
                    mask += 1;
                }
                table
            };
            if size_of::<T>() != 4 {
                return pulp::Scalar::new().compress_eight(bits, values);
            }
            let lanes = self.avx2._mm256_cvtepu8_epi32(cast([LANES[usize::from(bits)], 0]));
            cast(self.avx2._mm256_permutevar8x32_epi32(cast(values), lanes))
        }

        #[inline(always)]
        fn bits_of_m64s(self, mask: Self::m64s) -> u8 {
            self.avx._mm256_movemask_pd(pulp::cast(mask)) as u8
        }

        #[inline(always)]
        fn rough_rsqrt_f32s(self, x: Self::f32s) -> Self::f32s {
            cast(self.avx._mm256_rsqrt_ps(cast(x)))
        }
    }

    impl super::Cpu for V4 {
        #[inline(always)]
        fn prefetch_to_l2<T>(self, address: *const T) {
            self.sse._mm_prefetch::<_MM_HINT_T1>(address.cast());
        }

        #[inline(always)]
        fn compress_u32s(self, mask: Self::m32s, values: Self::u32s) -> (Self::u32s, usize) {
            // The zeroing form waits for its destination register on Zen 4.
            let packed =
                self.avx512f._mm512_mask_compress_epi32(cast(values), mask.0, cast(values));
            (cast(packed), mask.0.count_ones() as usize)
        }

        #[inline(always)]
        fn compress_eight<T: Pod>(self, bits: u8, values: [T; 8]) -> [T; 8] {
            match size_of::<T>() {
                4 => {
                    cast(self.avx512f._mm256_mask_compress_epi32(cast(values), bits, cast(values)))
                }
                _ => {
                    cast(self.avx512f._mm512_mask_compress_epi64(cast(values), bits, cast(values)))
                }
            }
        }

        /// The loads join halves of two records, which leaves two rounds of shuffles.
        #[inline(always)]
        fn transpose_eights(self, records: &[&[f64; 8]; 8]) -> [Self::f64s; 8] {
            const LOW: [u64; 8] = [0, 1, 8, 9, 4, 5, 12, 13];
            const HIGH: [u64; 8] = [2, 3, 10, 11, 6, 7, 14, 15];
            let (avx, mut fields) = (self.avx512f, [self.splat_f64s(0.0); 8]);
            for (half, fields) in fields.as_chunks_mut::<4>().0.iter_mut().enumerate() {
                let mut joined = [avx._mm512_setzero_pd(); 4];
                for (lane, joined) in joined.iter_mut().enumerate() {
                    let low = cast(records[lane].as_chunks::<4>().0[half]);
                    let high = cast(records[lane + 4].as_chunks::<4>().0[half]);
                    *joined = avx._mm512_insertf64x4::<1>(avx._mm512_castpd256_pd512(low), high);
                }
                let [a, b, c, d] = joined;
                let even = [avx._mm512_unpacklo_pd(a, b), avx._mm512_unpacklo_pd(c, d)];
                let odd = [avx._mm512_unpackhi_pd(a, b), avx._mm512_unpackhi_pd(c, d)];
                let picks = [(even, LOW), (odd, LOW), (even, HIGH), (odd, HIGH)];
                for (field, ([first, second], lanes)) in fields.iter_mut().zip(picks) {
                    *field = cast(avx._mm512_permutex2var_pd(first, cast(lanes), second));
                }
            }
            fields
        }

        #[inline(always)]
        fn bits_of_m64s(self, mask: Self::m64s) -> u8 {
            mask.0
        }

        #[inline(always)]
        fn rough_rsqrt_f32s(self, x: Self::f32s) -> Self::f32s {
            cast(self.avx512f._mm512_rsqrt14_ps(cast(x)))
        }

        /// From an estimate y with e = 1 − xy² near 2⁻¹³: y·(1 + e/2 + 3e²/8 + 5e³/16).
        #[inline(always)]
        fn rsqrt_f64s(self, x: Self::f64s) -> Self::f64s {
            let y = cast(self.avx512f._mm512_rsqrt14_pd(cast(x)));
            let e = self.negate_mul_add_f64s(self.mul_f64s(x, y), y, self.splat_f64s(1.0));
            let series = self.mul_add_f64s(e, self.splat_f64s(0.3125), self.splat_f64s(0.375));
            let series = self.mul_add_f64s(e, series, self.splat_f64s(0.5));
            self.mul_add_f64s(self.mul_f64s(y, e), series, y)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::{Isa, Lanes};

    struct EveryMask;

    impl Task for EveryMask {
        type Output = ();

        fn run<C: Cpu>(self, cpu: C) {
            for bits in 0..=u8::MAX {
                let kept = Vec::from_iter((0..8u32).filter(|lane| bits >> lane & 1 == 1));
                let narrow = cpu.compress_eight(bits, [0u32, 1, 2, 3, 4, 5, 6, 7]);
                let wide = cpu.compress_eight(bits, [0u32, 1, 2, 3, 4, 5, 6, 7].map(f64::from));
                assert_eq!(narrow[..kept.len()], kept);
                assert_eq!(wide.map(|value| value as u32)[..kept.len()], kept);

                let ones: [f64; 8] = std::array::from_fn(|lane| f64::from(bits >> lane & 1));
                let mask = cpu.greater_than_f64s(f64::load::<C>(&ones), cpu.splat_f64s(0.0));
                assert_eq!(cpu.bits_of_m64s(mask), bits & u8::MAX >> (8 - C::F64_LANES));
            }
        }
    }

    struct RoughRoot(f32);

    impl Task for RoughRoot {
        type Output = f32;

        fn run<C: Cpu>(self, cpu: C) -> f32 {
            cpu.reduce_max_f32s(cpu.rough_rsqrt_f32s(cpu.splat_f32s(self.0)))
        }
    }

    #[test]
    fn a_rough_root_has_eleven_bits_and_is_zero_at_infinity() {
        for isa in Isa::available() {
            for x in (-400..400).map(|power| 1.2f32.powi(power)) {
                assert!((isa.run(RoughRoot(x)) * x.sqrt() - 1.0).abs() < 5e-4, "{isa} {x}");
            }
            assert_eq!(isa.run(RoughRoot(f32::INFINITY)), 0.0, "{isa}");
        }
    }

    #[test]
    fn masks_become_bits_and_bits_choose_values() {
        Isa::available().into_iter().for_each(|isa| isa.run(EveryMask));
    }
}
