//! Lets every thread read all positions while it writes the forces of its own particles.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use crate::affinity::share;
use crate::data::MemoryTracer;
use crate::simd::Cpu;

#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Particle {
    pub position: [f64; 3],
    pub force: [f64; 3],
}

/// One thread's view of the particles.
pub struct Share<'a> {
    first: *mut Particle,
    len: usize,
    own: Range<usize>,
    particles: PhantomData<&'a mut [Particle]>,
}

// SAFETY: no share writes a position, and each force is within reach of one share alone.
unsafe impl Send for Share<'_> {}

impl<'a> Share<'a> {
    /// The static shares of `threads` threads.
    pub fn split(particles: &'a mut [Particle], threads: usize) -> impl Iterator<Item = Self> {
        let (first, len) = (particles.as_mut_ptr(), particles.len());
        assert!(u32::try_from(len).is_ok());
        (0..threads).map(move |thread| Self {
            first,
            len,
            own: share(len, threads, thread),
            particles: PhantomData,
        })
    }

    /// The particles whose forces it may write.
    #[inline(always)]
    pub fn own(&self) -> Range<usize> {
        self.own.clone()
    }

    #[inline(always)]
    pub fn position(&self, index: usize) -> &'a [f64; 3] {
        assert!(index < self.len);
        // SAFETY: it is in bounds, and nobody writes positions while the particles are split.
        unsafe { &(*self.first.add(index)).position }
    }

    #[inline(always)]
    pub fn force(&mut self, index: usize) -> &mut [f64; 3] {
        assert!(index.wrapping_sub(self.own.start) < self.own.end - self.own.start);
        // SAFETY: it is in bounds, no other share owns it, and this one is borrowed mutably.
        unsafe { &mut (*self.first.add(index)).force }
    }

    /// The positions of a vector of particles.
    #[inline(always)]
    pub fn positions<C: Cpu>(
        &self,
        cpu: C,
        indices: &[u32],
        tracer: &mut impl MemoryTracer,
    ) -> [C::f64s; 3] {
        assert!(are_within(indices, 0..self.len));
        // SAFETY: as in `position`, with all the bounds checked at once.
        let position = |lane: usize| unsafe { &(*self.first.add(indices[lane] as usize)).position };
        (0..indices.len()).for_each(|lane| tracer.touch(position(lane)));
        cpu.gather_triples(position)
    }

    /// Subtracts `forces` from a vector of its own particles.
    #[inline(always)]
    pub fn subtract<C: Cpu>(
        &mut self,
        cpu: C,
        indices: &[u32],
        forces: [C::f64s; 3],
        tracer: &mut impl MemoryTracer,
    ) {
        assert!(are_within(indices, self.own()));
        for (&index, row) in indices.iter().zip(&cpu.split_triples(forces)) {
            // SAFETY: as in `force`, with all the bounds checked at once.
            let force = unsafe { &mut (*self.first.add(index as usize)).force };
            tracer.touch(force);
            cpu.subtract_row(force, *row);
        }
    }

    /// Starts to load a particle's position, and with `FORCE` its force.
    #[inline(always)]
    pub fn prefetch<const FORCE: bool>(&self, cpu: impl Cpu, index: u32) {
        let record = self.first.wrapping_add(index as usize).cast::<f64>();
        cpu.prefetch(record);
        cpu.prefetch(record.wrapping_add(if FORCE { 5 } else { 2 }));
    }
}

/// Without an early exit, so that it is one vector comparison.
#[inline(always)]
fn are_within(indices: &[u32], Range { start, end }: Range<usize>) -> bool {
    indices
        .iter()
        .fold(true, |all, index| all & (index.wrapping_sub(start as u32) < (end - start) as u32))
}
