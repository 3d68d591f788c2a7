//! Lets every thread read all positions while it writes the forces of its own particles.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use crate::affinity::share;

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

    /// For prefetching.
    #[inline(always)]
    pub fn address(&self, index: usize) -> *const Particle {
        self.first.wrapping_add(index)
    }
}
