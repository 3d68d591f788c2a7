//! A listener for the memory accesses of a kernel.

/// Hears of a kernel's memory accesses. A kernel takes one probe for each thread.
pub trait Probe: Send {
    fn access(&mut self, address: usize, bytes: usize);

    /// The kernel reads or writes all of `value`.
    #[inline(always)]
    fn touch<T: ?Sized>(&mut self, value: &T) {
        self.access(std::ptr::from_ref(value).addr(), size_of_val(value));
    }
}

/// The probe of timed runs, which compiles to nothing.
#[derive(Clone, Copy)]
pub struct Unprobed;

impl Unprobed {
    /// One for each of `threads`. They take no memory.
    pub fn each(threads: usize) -> Vec<Self> {
        vec![Self; threads]
    }
}

impl Probe for Unprobed {
    #[inline(always)]
    fn access(&mut self, _: usize, _: usize) {}
}
