//! A cache simulator, and the probe through which kernels feed it.

mod level;
mod simulator;

pub use level::Geometry;
pub use simulator::{ByLevel, Simulator};

use crate::Result;
use crate::affinity::Team;

/// Hears of a kernel's memory accesses. A kernel takes one probe for each thread.
pub trait Probe: Send {
    fn access(&mut self, address: usize, bytes: usize);

    /// The kernel reads or writes all of `value`.
    #[inline(always)]
    fn touch<T: ?Sized>(&mut self, value: &T) {
        self.access(std::ptr::from_ref(value).addr(), size_of_val(value));
    }
}

/// A kernel that spends its time in passes over pairs. Repeating a pass changes nothing.
pub trait Pass {
    fn pass<P: Probe>(&mut self, team: &Team, probes: &mut [P]) -> Result<()>;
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
