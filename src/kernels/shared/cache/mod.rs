//! A cache simulator, which kernels feed through a [`Probe`].

mod level;
mod simulator;

pub use level::{Geometry, Level};
pub use simulator::{ByLevel, Simulator};

use crate::Result;
use crate::affinity::Team;
use crate::data::Probe;

/// A kernel that spends its time in passes over pairs. Repeating a pass changes nothing.
pub trait Pass {
    fn pass<P: Probe>(&mut self, team: &Team, probes: &mut [P]) -> Result<()>;
}
