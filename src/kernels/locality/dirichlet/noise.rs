//! Standard normal deviates that depend on nothing but the seed, the step and their own index.
//!
//! Philox4x32-7 (Salmon and others, *Parallel Random Numbers: As Easy as 1, 2, 3*, 2011) turns a
//! counter into four words, and Box and Muller's transform, in `f32`, turns those into four
//! deviates. Deviate 64b + 16w + j comes from word w of the counter (16b + j, step).

use std::f32::consts::{FRAC_1_SQRT_2, FRAC_PI_2, LN_2};
use std::ops::Range;

use bytemuck::cast;

use crate::simd::{Cpu, Lanes, Task};

/// The counters of a block: the lanes of the widest vector.
const COUNTERS: usize = 16;
const BLOCK: usize = 4 * COUNTERS;
const ROUNDS: usize = 7;
const MULTIPLIERS: [u32; 2] = [0xd251_1f53, 0xcd9e_8d57];
const KEY_STEPS: [u32; 2] = [0x9e37_79b9, 0xbb67_ae85];
const FRACTION_BITS: u32 = 23;
const FRACTION: u32 = (1 << FRACTION_BITS) - 1;

/// A seed's deviates, and room for some of them.
pub struct Noise {
    seed: u64,
    blocks: Vec<Block>,
}

#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, align(64))]
struct Block([[f32; COUNTERS]; 4]);

impl Noise {
    pub fn new(seed: u64) -> Self {
        Self { seed, blocks: Vec::new() }
    }

    /// The task that gives the deviates of `step` with these indices.
    pub fn draw(&mut self, step: usize, indices: Range<usize>) -> Draw<'_> {
        Draw { noise: self, step: step as u64, indices }
    }
}

pub struct Draw<'a> {
    noise: &'a mut Noise,
    step: u64,
    indices: Range<usize>,
}

impl<'a> Task for Draw<'a> {
    type Output = &'a [f32];

    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) -> &'a [f32] {
        const LANES: [u32; COUNTERS] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15];
        let Self { noise: Noise { seed, blocks }, step, indices } = self;
        let halves = |value: u64| [value as u32, (value >> 32) as u32];
        let first = indices.start / BLOCK;
        blocks.resize(indices.end.div_ceil(BLOCK) - first, bytemuck::Zeroable::zeroed());
        let (key, [step_low, step_high]) = (halves(*seed), halves(step));
        for (Block(block), index) in blocks.iter_mut().zip(first..) {
            let [low, high] = halves((index * COUNTERS) as u64);
            for (part, &lanes) in C::as_simd_u32s(&LANES).0.iter().enumerate() {
                let counter = [
                    cpu.or_u32s(cpu.splat_u32s(low), lanes),
                    cpu.splat_u32s(high),
                    cpu.splat_u32s(step_low),
                    cpu.splat_u32s(step_high),
                ];
                let [a, b, c, d] = philox(cpu, counter, key);
                let ([a, b], [c, d]) = (normal_pair(cpu, a, b), normal_pair(cpu, c, d));
                for (run, deviates) in block.iter_mut().zip([a, b, c, d]) {
                    f32::store::<C>(&mut run[part * C::F32_LANES..], deviates);
                }
            }
        }
        &bytemuck::cast_slice(blocks)[indices.start % BLOCK..][..indices.len()]
    }
}

#[inline(always)]
fn philox<C: Cpu>(cpu: C, mut words: [C::u32s; 4], mut key: [u32; 2]) -> [C::u32s; 4] {
    for _ in 0..ROUNDS {
        let (low_0, high_0) = product(cpu, words[0], MULTIPLIERS[0]);
        let (low_1, high_1) = product(cpu, words[2], MULTIPLIERS[1]);
        words = [
            cpu.xor_u32s(high_1, cpu.xor_u32s(words[1], cpu.splat_u32s(key[0]))),
            low_1,
            cpu.xor_u32s(high_0, cpu.xor_u32s(words[3], cpu.splat_u32s(key[1]))),
            low_0,
        ];
        key = [key[0].wrapping_add(KEY_STEPS[0]), key[1].wrapping_add(KEY_STEPS[1])];
    }
    words
}

/// The low and the high word. Left to find both, the compiler picks a slow 64-bit multiplication.
#[inline(always)]
fn product<C: Cpu>(cpu: C, word: C::u32s, factor: u32) -> (C::u32s, C::u32s) {
    let factor = cpu.splat_u32s(factor);
    (cpu.mul_u32s(word, factor), cpu.widening_mul_u32s(word, factor).1)
}

/// ±r·cos φ and ±r·sin φ, with r = √(−2 ln u) from `a` and φ in the first quadrant from `b`. The
/// signs are the words' top bits.
#[inline(always)]
fn normal_pair<C: Cpu>(cpu: C, a: C::u32s, b: C::u32s) -> [C::f32s; 2] {
    const SINE: [f32; 5] = [1.0, -1.0 / 6.0, 1.0 / 120.0, -1.0 / 5040.0, 1.0 / 362_880.0];
    const COSINE: [f32; 5] = [1.0, -1.0 / 2.0, 1.0 / 24.0, -1.0 / 720.0, 1.0 / 40_320.0];
    // The series converge fast around φ = π/4 + θ, where cos φ and sin φ are (cos θ ∓ sin θ)/√2.
    let theta = cpu.sub_f32s(uniform(cpu, b), cpu.splat_f32s(0.5));
    let theta = cpu.mul_f32s(theta, cpu.splat_f32s(FRAC_PI_2));
    let square = cpu.mul_f32s(theta, theta);
    let sine = cpu.mul_f32s(theta, polynomial(cpu, square, SINE));
    let cosine = polynomial(cpu, square, COSINE);
    let radius = cpu.sqrt_f32s(negative_log(cpu, uniform(cpu, a)));
    [
        flip_sign(cpu, cpu.mul_f32s(radius, cpu.sub_f32s(cosine, sine)), a),
        flip_sign(cpu, cpu.mul_f32s(radius, cpu.add_f32s(cosine, sine)), b),
    ]
}

/// (n + ½)/2²³ for the low 23 bits n, exactly. It is never 0 or 1.
#[inline(always)]
fn uniform<C: Cpu>(cpu: C, word: C::u32s) -> C::f32s {
    let fraction = cpu.and_u32s(word, cpu.splat_u32s(FRACTION));
    let one_to_two = cast(cpu.or_u32s(fraction, cpu.splat_u32s(1f32.to_bits())));
    cpu.sub_f32s(one_to_two, cpu.splat_f32s(1.0 - f32::EPSILON / 2.0))
}

/// −ln x. With x = 2ᵉm and m between √½ and √2, ln m = 2 artanh((m − 1)/(m + 1)).
#[inline(always)]
fn negative_log<C: Cpu>(cpu: C, x: C::f32s) -> C::f32s {
    const TWICE_ARTANH: [f32; 4] = [2.0, 2.0 / 3.0, 2.0 / 5.0, 2.0 / 7.0];
    /// Whole numbers that are added to its bits are added to its value.
    const COUNTING: f32 = (1 << FRACTION_BITS) as f32;
    let (one, least) = (cpu.splat_f32s(1.0), cpu.splat_u32s(FRAC_1_SQRT_2.to_bits()));
    let shifted = cpu.add_u32s(cast(x), cpu.sub_u32s(cast(one), least));
    let m = cast(cpu.add_u32s(cpu.and_u32s(shifted, cpu.splat_u32s(FRACTION)), least));
    let biased = cpu.wrapping_dyn_shr_u32s(shifted, cpu.splat_u32s(FRACTION_BITS));
    let biased = cast(cpu.or_u32s(biased, cpu.splat_u32s(COUNTING.to_bits())));
    let minus_e = cpu.sub_f32s(cpu.splat_f32s(COUNTING + (f32::MAX_EXP - 1) as f32), biased);
    let s = cpu.div_f32s(cpu.sub_f32s(one, m), cpu.add_f32s(one, m));
    let series = polynomial(cpu, cpu.mul_f32s(s, s), TWICE_ARTANH);
    cpu.mul_add_e_f32s(s, series, cpu.mul_f32s(minus_e, cpu.splat_f32s(LN_2)))
}

#[inline(always)]
fn polynomial<C: Cpu, const N: usize>(cpu: C, x: C::f32s, coefficients: [f32; N]) -> C::f32s {
    let mut sum = cpu.splat_f32s(coefficients[N - 1]);
    for &coefficient in coefficients[..N - 1].iter().rev() {
        sum = cpu.mul_add_e_f32s(sum, x, cpu.splat_f32s(coefficient));
    }
    sum
}

/// Negates `x` where the top bit of `word` is set.
#[inline(always)]
fn flip_sign<C: Cpu>(cpu: C, x: C::f32s, word: C::u32s) -> C::f32s {
    cast(cpu.xor_u32s(cast(x), cpu.and_u32s(word, cpu.splat_u32s(1 << 31))))
}

#[cfg(test)]
mod tests {
    use statrs::distribution::{ContinuousCDF, Normal};

    use super::*;
    use crate::simd::Isa;

    #[test]
    fn philox_gives_the_published_answer() {
        let counter = [0x243f_6a88, 0x85a3_08d3, 0x1319_8a2e, 0x0370_7344];
        let words = philox(pulp::Scalar::new(), counter, [0xa409_3822, 0x299f_31d0]);
        assert_eq!(words, [0x4dfc_caba, 0x190a_87f0, 0xc473_62ba, 0xb6b5_242a]);
    }

    #[test]
    fn the_extreme_words_give_accurate_deviates() {
        for word in [0, 1, FRACTION / 2, FRACTION - 1, FRACTION] {
            let [x, y] = normal_pair(pulp::Scalar::new(), word, word);
            let u = (f64::from(word) + 0.5) / f64::from(FRACTION + 1);
            assert!((f64::from(x.hypot(y)) / (-2.0 * u.ln()).sqrt() - 1.0).abs() < 1e-6);
        }
    }

    #[test]
    fn deviates_are_normal_and_uncorrelated() {
        const COUNT: usize = 200_000;
        let error = (COUNT as f64).sqrt().recip();
        let draw = |step| -> Vec<f64> {
            let mut noise = Noise::new(1);
            Isa::default().run(noise.draw(step, 0..COUNT)).iter().map(|&z| z.into()).collect()
        };
        let (mut first, second) = (draw(0), draw(1));
        for other in [&first[1..], &first[16..], &first[32..], &first[48..], &second] {
            let covariance = first.iter().zip(other).map(|(a, b)| a * b).sum::<f64>();
            assert!((covariance / COUNT as f64).abs() < 4.0 * error);
        }
        // Kolmogorov's test, at the level of 1 in 1000.
        first.sort_by(f64::total_cmp);
        for (rank, &z) in first.iter().enumerate() {
            assert!((Normal::standard().cdf(z) - rank as f64 / COUNT as f64).abs() < 1.95 * error);
        }
    }
}
