//! An ensemble of particles that diffuse towards a Dirichlet distribution, in any layout.

mod equation;
mod noise;
mod storage;
#[cfg(test)]
mod tests;

use std::ops::Range;

pub use self::equation::{DT, MOST_COMPONENTS, PARAMETERS};
pub use self::noise::Noise;
pub use self::storage::{Raw, Storage};

use self::equation::Equation;
use crate::Result;
use crate::affinity::Team;
use crate::data::{MemoryTracer, Untraced};
use crate::kernels::shared::ranges::steps;
use crate::simd::{Cpu, Isa, Task};

/// Deviates are drawn about this many at a time, which stay in the L1 cache.
const DEVIATES_AT_ONCE: usize = 2048;

#[derive(Clone, Copy, Debug)]
pub struct Problem {
    pub particles: usize,
    /// From 1 to [`MOST_COMPONENTS`].
    pub components: usize,
    pub steps: usize,
    pub seed: u64,
}

pub struct Ensemble<S> {
    problem: Problem,
    isa: Isa,
    equation: Equation,
    shares: Vec<Share<S>>,
}

/// One thread's particles. In one property-major array for all, a page would have many owners.
pub struct Share<S> {
    pub particles: Range<usize>,
    pub storage: S,
}

impl<S: Storage> Ensemble<S> {
    /// Every component starts at zero.
    pub fn new(team: &Team, isa: Isa, problem: Problem) -> Result<Self> {
        let shares = team.region(|worker| {
            let particles = worker.share(problem.particles);
            Ok(Share { storage: S::new(particles.len(), problem.components)?, particles })
        })?;
        let shares = shares.into_iter().collect::<Result<_>>()?;
        Ok(Self { problem, isa, equation: Equation::new(problem.components), shares })
    }

    /// One for each thread, in the order of the particles.
    pub fn shares(&self) -> &[Share<S>] {
        &self.shares
    }

    pub fn reset(&mut self, team: &Team) -> Result<()> {
        team.region_with(&mut self.shares, |_, Share { particles, storage }| {
            storage.change(0..particles.len(), &mut Untraced, |_, y, _| y.fill(0.0));
        })?;
        Ok(())
    }

    /// Takes all steps. Particles do not interact, so no thread waits for another.
    pub fn advance(&mut self, team: &Team, tracers: &mut [impl MemoryTracer]) -> Result<()> {
        let Self { problem, isa, ref equation, ref mut shares } = *self;
        team.region_with(shares.iter_mut().zip(tracers), |_, (share, tracer)| {
            isa.run(Steps { problem, equation, share, tracer });
        })?;
        Ok(())
    }
}

struct Steps<'a, S, P> {
    problem: Problem,
    equation: &'a Equation,
    share: &'a mut Share<S>,
    tracer: &'a mut P,
}

impl<S: Storage, P: MemoryTracer> Task for Steps<'_, S, P> {
    type Output = ();

    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) {
        let Self { problem, equation, share: Share { particles, storage }, tracer } = self;
        let (components, mut noise) = (equation.components(), Noise::new(problem.seed));
        let batch = DEVIATES_AT_ONCE.div_ceil(components);
        let first_deviate = |local: usize| (particles.start + local) * components;
        for step in 0..problem.steps {
            // A step is a whole pass over the particles, as it would be if they interacted.
            for Range { start, end } in steps(0..particles.len(), batch) {
                let deviates =
                    cpu.run_apart(noise.draw(step, first_deviate(start)..first_deviate(end)));
                tracer.touch(deviates);
                storage.change(
                    start..end,
                    tracer,
                    #[inline(always)]
                    |index, y, tracer| {
                        let own = &deviates[(index - start) * components..][..components];
                        equation.advance(cpu, y, own, tracer);
                    },
                );
            }
        }
    }
}
