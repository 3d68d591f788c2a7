//! Seeded random numbers that do not depend on the thread count.

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

/// One random word for each index, at a fraction of a [`Stream`]'s cost. This is SplitMix64, by
/// Steele, Lea and Flood.
#[inline]
pub fn hash(seed: u64, index: u64) -> u64 {
    let mix = |mut word: u64| {
        word = (word ^ word >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        word = (word ^ word >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        word ^ word >> 31
    };
    mix(mix(seed).wrapping_add(index.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15)))
}

/// A random word as a number in [0, 1).
#[inline]
pub fn unit(word: u64) -> f64 {
    (word >> 11) as f64 / (1u64 << 53) as f64
}

/// One of a seed's independent streams. Generators give each row or body its own.
pub struct Stream(ChaCha8Rng);

impl Stream {
    /// The stream numbered `index` of `seed`.
    pub fn new(seed: u64, index: u64) -> Self {
        let mut generator = ChaCha8Rng::seed_from_u64(seed);
        generator.set_stream(index);
        Self(generator)
    }

    /// The stream as it is after so many numbers have been drawn.
    pub fn after(mut self, numbers: u64) -> Self {
        self.0.set_word_pos(2 * u128::from(numbers));
        self
    }

    /// Uniform in [0, 1).
    #[inline]
    pub fn uniform(&mut self) -> f64 {
        unit(self.0.next_u64())
    }

    /// Uniform in [−1, 1).
    #[inline]
    pub fn signed(&mut self) -> f64 {
        2.0 * self.uniform() - 1.0
    }

    /// Uniform in `0..bound`.
    #[cfg(test)]
    pub fn below(&mut self, bound: usize) -> usize {
        ((u128::from(self.0.next_u64()) * bound as u128) >> 64) as usize
    }
}
