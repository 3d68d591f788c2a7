//! Tracing of a kernel's memory accesses, for the cache simulator.

/// Receives each memory access that a kernel reports. A kernel takes one for each thread.
pub trait MemoryTracer: Send {
    fn access(&mut self, address: usize, bytes: usize);

    /// Reports a read or a write of all of `value`.
    #[inline(always)]
    fn touch<T: ?Sized>(&mut self, value: &T) {
        self.access(std::ptr::from_ref(value).addr(), size_of_val(value));
    }
}

/// The tracer of timed runs, which compiles to nothing.
#[derive(Clone, Copy)]
pub struct Untraced;

impl Untraced {
    /// One for each of `threads`. They take no memory.
    pub fn each(threads: usize) -> Vec<Self> {
        vec![Self; threads]
    }
}

impl MemoryTracer for Untraced {
    #[inline(always)]
    fn access(&mut self, _: usize, _: usize) {}
}
