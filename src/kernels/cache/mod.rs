//! A trace-driven cache simulator. Kernels report their accesses to it through a [`MemoryTracer`].

mod level;
mod simulator;

pub use level::{Geometry, Level};
pub use simulator::{ByLevel, Simulator};

use crate::Result;
use crate::affinity::Team;
use crate::data::MemoryTracer;

/// A kernel whose main loop can be run alone and traced, such as one pass over all pairs. Repeating
/// a pass changes nothing.
pub trait Pass {
    fn pass<P: MemoryTracer>(&mut self, team: &Team, tracers: &mut [P]) -> Result<()>;
}
