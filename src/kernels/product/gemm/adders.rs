//! Finds out whether a core adds beside its multiply-adds, as Winograd's inner product needs.
//!
//! Timing whole products would not tell: on a shared host they differ more from one moment to the
//! next than the two micro-kernels do. Among many short trials on registers, some are undisturbed.

use std::hint::black_box;
use std::time::Instant;

use crate::simd::{Cpu, Isa, Lanes, Task, pin};

const TRIALS: usize = 100;
/// Some ten microseconds.
const ROUNDS: usize = 4000;

/// How many times as fast the arithmetic of pairs is as the plain one: up to 4/3 with separate adders,
/// and 4/5 without.
pub fn speed_of_pairs(isa: Isa) -> f64 {
    let (mut plain, mut paired) = (f64::INFINITY, f64::INFINITY);
    for _ in 0..TRIALS {
        plain = plain.min(seconds(isa, Rounds::<16, 0>));
        paired = paired.min(seconds(isa, Rounds::<12, 8>));
    }
    plain / paired
}

fn seconds(isa: Isa, task: impl Task) -> f64 {
    let start = Instant::now();
    black_box(isa.run(task));
    start.elapsed().as_secs_f64()
}

/// Counts in each lane with so many independent multiply-adds, and additions.
struct Rounds<const FMAS: usize, const ADDS: usize>;

impl<const FMAS: usize, const ADDS: usize> Task for Rounds<FMAS, ADDS> {
    type Output = f64;

    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) -> f64 {
        let one = f64::splat(cpu, black_box(1.0));
        let (mut products, mut sums) = black_box(([one; FMAS], [one; ADDS]));
        for _ in 0..ROUNDS {
            for product in &mut products {
                *product = pin(cpu, f64::fma(cpu, one, one, *product));
            }
            for sum in &mut sums {
                *sum = pin(cpu, f64::vadd(cpu, one, *sum));
            }
        }
        let mut total = 0.0;
        for count in black_box(products).into_iter().chain(black_box(sums)) {
            total += f64::total(cpu, count);
        }
        total
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_trial_does_all_of_its_arithmetic() {
        for isa in Isa::available() {
            let of_a_chain = ((ROUNDS + 1) * isa.lanes::<f64>()) as f64;
            assert_eq!(isa.run(Rounds::<12, 8>), 20.0 * of_a_chain);
        }
    }
}
