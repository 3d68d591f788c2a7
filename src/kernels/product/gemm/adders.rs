//! Finds out whether a core adds beside its multiply-adds, and takes instructions fast enough, as
//! Winograd's inner product needs.
//!
//! Timing whole products would not tell: on a shared host they differ more from one moment to the
//! next than the two micro-kernels do. Among many short trials of one tile, some are undisturbed.

use std::hint::black_box;
use std::time::Instant;

use crossbeam::utils::CachePadded;

use super::quarter::Sums;
use super::tile::{STEP, TileTask, Tiled};
use crate::simd::{Cpu, Isa, Lanes};

const TRIALS: usize = 100;
/// Some ten microseconds.
const STEPS: usize = 256;

/// How many times as fast the arithmetic of pairs is as the plain one: up to 4/3 with separate adders,
/// and 4/5 without.
pub fn speed_of_pairs(isa: Isa) -> f64 {
    let (mut plain, mut paired) = (f64::INFINITY, f64::INFINITY);
    for _ in 0..TRIALS {
        plain = plain.min(seconds::<false>(isa));
        paired = paired.min(seconds::<true>(isa));
    }
    plain / paired
}

fn seconds<const PAIRS: bool>(isa: Isa) -> f64 {
    let start = Instant::now();
    black_box(isa.run(Tiled(BareTile::<PAIRS>)));
    start.elapsed().as_secs_f64()
}

/// A tile whose operands are one step of ones, over and over. It gives the mean of its entries.
struct BareTile<const PAIRS: bool>;

impl<const PAIRS: bool> TileTask for BareTile<PAIRS> {
    type Output = f64;

    #[inline(always)]
    fn run<C: Cpu, const ROWS: usize, const WIDTH: usize>(self, cpu: C) -> f64 {
        let one = f64::splat(cpu, 1.0);
        let (a, b) = ([[1.0; STEP]; ROWS], CachePadded::new([[one; WIDTH]; STEP]));
        let mut sums = Sums::<C, f64, ROWS, WIDTH, PAIRS>([[f64::splat(cpu, 0.0); WIDTH]; ROWS]);
        for _ in 0..STEPS {
            let (a, b) = (black_box(&a).as_flattened(), black_box(&*b));
            sums.add_quarter::<WIDTH, 0>(cpu, a, b);
            sums.add_quarter::<WIDTH, 1>(cpu, a, b);
            sums.add_quarter::<WIDTH, 2>(cpu, a, b);
            sums.add_quarter::<WIDTH, 3>(cpu, a, b);
        }
        let entries = black_box(sums.0);
        let entries: &[f64] = bytemuck::cast_slice(entries.as_flattened());
        entries.iter().sum::<f64>() / entries.len() as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The surplus of constant operands is zero.
    #[test]
    fn a_trial_does_all_of_its_arithmetic() {
        for isa in Isa::available() {
            let means = [isa.run(Tiled(BareTile::<false>)), isa.run(Tiled(BareTile::<true>))];
            assert_eq!(means, [(STEPS * STEP) as f64; 2], "{isa}");
        }
    }
}
