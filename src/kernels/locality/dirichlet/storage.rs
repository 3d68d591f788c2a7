//! Where one thread keeps its particles: in the container, or in a plain slice.

use std::ops::Range;

use crate::Result;
use crate::data::{Buffer, Layout, MemoryTracer, Unknowns};

pub trait Storage: Sized + Send + Sync + 'static {
    /// Zeros, on pages near the calling thread.
    fn new(particles: usize, components: usize) -> Result<Self>;

    fn value(&self, particle: usize, component: usize) -> f64;

    /// All values in their order in memory, with any padding.
    fn stored(&self) -> &[f64];

    /// Calls `change` with the index and the components of each of `particles` in turn.
    fn change<P: MemoryTracer>(
        &mut self,
        particles: Range<usize>,
        tracer: &mut P,
        change: impl FnMut(usize, &mut [f64], &mut P),
    );
}

impl<L: Layout> Storage for Unknowns<L> {
    fn new(particles: usize, components: usize) -> Result<Self> {
        Self::zeros(particles, components)
    }

    fn value(&self, particle: usize, component: usize) -> f64 {
        self[(particle, component)]
    }

    fn stored(&self) -> &[f64] {
        Unknowns::stored(self)
    }

    #[inline(always)]
    fn change<P: MemoryTracer>(
        &mut self,
        particles: Range<usize>,
        tracer: &mut P,
        change: impl FnMut(usize, &mut [f64], &mut P),
    ) {
        self.update_traced(particles, tracer, change);
    }
}

/// Particle after particle, indexed by hand: the baseline for what the container costs.
pub struct Raw {
    values: Buffer<f64>,
    components: usize,
}

impl Storage for Raw {
    fn new(particles: usize, components: usize) -> Result<Self> {
        Ok(Self { values: Buffer::touched(particles * components)?, components })
    }

    fn value(&self, particle: usize, component: usize) -> f64 {
        self.values[particle * self.components + component]
    }

    fn stored(&self) -> &[f64] {
        &self.values
    }

    #[inline(always)]
    fn change<P: MemoryTracer>(
        &mut self,
        particles: Range<usize>,
        tracer: &mut P,
        mut change: impl FnMut(usize, &mut [f64], &mut P),
    ) {
        let (values, components) = (&mut self.values[..], self.components);
        for index in particles {
            change(index, &mut values[index * components..][..components], tracer);
        }
    }
}
