//! Multiply-adds on registers alone.

use std::hint::black_box;
use std::marker::PhantomData;

use crate::simd::{Cpu, Real, Task};

/// Each step takes `x` to `x·GROWTH + x`. No compiler can shorten that, and it needs no register
/// copy where the instruction overwrites its addend.
pub const GROWTH: f64 = 1.0 / 64.0;
/// The steps of a chain before it starts again: few enough to stay finite in `f32`.
pub const STEPS: usize = 4096;

/// Runs at least `instructions` vector multiply-adds, in independent chains.
pub struct Chains<T> {
    instructions: usize,
    element: PhantomData<T>,
}

/// What [`Chains`] did. In each pass, every lane of chain `c` starts at `c + 1`.
#[derive(Clone, Copy, Debug)]
pub struct Grown {
    pub passes: usize,
    pub chains: usize,
    pub lanes: usize,
    /// Of the final values of all passes, chains and lanes.
    pub sum: f64,
}

impl<T: Real> Chains<T> {
    pub fn new(instructions: usize) -> Self {
        Self { instructions, element: PhantomData }
    }

    #[inline(always)]
    fn grow<C: Cpu, const CHAINS: usize>(self, cpu: C) -> Grown {
        let passes = self.instructions.div_ceil(CHAINS * STEPS);
        let mut starts = [T::splat(cpu, T::zero()); CHAINS];
        for (chain, start) in starts.iter_mut().enumerate() {
            *start = T::splat(cpu, T::narrow(chain as f64 + 1.0));
        }
        let growth = T::splat(cpu, black_box(T::narrow(GROWTH)));
        let mut sum = 0.0;
        for _ in 0..passes {
            let mut chains = *black_box(&starts);
            for _ in 0..STEPS {
                for chain in &mut chains {
                    *chain = T::fma(cpu, *chain, growth, *chain);
                }
            }
            let mut total = T::splat(cpu, T::zero());
            for chain in black_box(chains) {
                total = T::vadd(cpu, total, chain);
            }
            sum += T::total(cpu, total).into();
        }
        Grown { passes, chains: CHAINS, lanes: T::lanes::<C>(), sum }
    }
}

impl<T: Real> Task for Chains<T> {
    type Output = Grown;

    /// The chains must outnumber pipes times latency, and still fit the registers.
    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) -> Grown {
        if C::REGISTER_COUNT >= 32 { self.grow::<C, 24>(cpu) } else { self.grow::<C, 12>(cpu) }
    }
}

impl Grown {
    pub fn flops(&self) -> f64 {
        self.passes as f64 * (2 * STEPS * self.chains * self.lanes) as f64
    }
}
