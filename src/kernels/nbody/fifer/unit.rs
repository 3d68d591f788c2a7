//! What cores and processing elements have in common: the walks that they run, and their counters.

use crate::Result;
use crate::kernels::cache::Level;

/// The walks of all bodies, each of which can be suspended after any visit.
pub trait Walks {
    type State;

    fn bodies(&self) -> usize;
    /// The number of nodes. A walk whose next node is this one has ended.
    fn nodes(&self) -> usize;
    fn start(&self, body: usize) -> Self::State;
    fn node(&self, state: &Self::State) -> usize;
    /// The address of what the next visit reads.
    fn wanted(&self, state: &Self::State) -> usize;
    fn address(&self, body: usize) -> usize;
    fn visit(&self, state: &mut Self::State);
    /// After the last node: whether the body is done. If not, its walk has begun again.
    fn retire(&mut self, body: usize, state: &mut Self::State) -> bool;
}

/// What a unit does in a cycle.
#[derive(Clone, Copy)]
pub enum Activity {
    Compute,
    Manage,
    Drain,
    Switch,
    Memory,
    Idle,
}

pub const ACTIVITIES: [&str; 6] = ["compute", "manage", "drain", "switch", "memory", "idle"];

/// `cycles` is the time of the slowest unit. The rest are sums over all units.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Counts {
    pub cycles: u64,
    pub visits: u64,
    pub retired: usize,
    pub switches: u64,
    /// In L1, L2 and the last level.
    pub misses: [u64; 3],
    /// The cycles of each of the [`ACTIVITIES`].
    pub spent: [u64; ACTIVITIES.len()],
}

/// What all units work on.
pub struct Shared<W> {
    pub walks: W,
    pub last: Level,
    pub counts: Counts,
}

/// A core or a processing element.
pub trait Unit<W> {
    /// Runs until the cycle `end`. Returns the cycle in which the unit finished, if it has.
    fn advance(&mut self, shared: &mut Shared<W>, end: u64) -> Result<Option<u64>>;
}
