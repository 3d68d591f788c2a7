//! A cycle model of the Fifer accelerator on the skip-array walk, and of cores on the same caches.
//!
//! It is driven by the walks themselves, so it computes the forces too. Nothing in it depends on the
//! host: it has its own addresses and its own clock.

mod core;
mod element;
mod gravity;
mod memory;
mod queue;
#[cfg(test)]
mod tests;

use self::core::Core;
use element::Element;
pub use gravity::Gravity;
use memory::Private;
pub use memory::{Cache, LINE_BYTES};

use crate::Result;
use crate::affinity::share;
use crate::kernels::shared::cache::Level;

/// Units take turns of these many cycles, in which they can change little of a last level.
const TURN: u64 = 2048;

/// The walks of all bodies, each of which can be put down after any visit.
pub trait Walks {
    type State;

    fn bodies(&self) -> usize;
    /// A walk has passed the last node when its own is this one.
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

#[derive(Clone, Copy, Debug)]
pub enum Design {
    Cores(CoreDesign),
    Elements(ElementDesign),
}

#[derive(Clone, Copy, Debug)]
pub struct CoreDesign {
    pub is_tiled: bool,
    pub hardware_threads: usize,
    /// With every access a hit in L1.
    pub visit_cycles: u64,
    pub l2: Cache,
}

#[derive(Clone, Copy, Debug)]
pub struct ElementDesign {
    pub pool_size: usize,
    pub queue_size: usize,
    /// The most that the reference machine has in flight.
    pub fetches: usize,
    /// Of the compute stage. That of the manage stage is 1.
    pub pipeline_depth: u64,
    pub switch_cycles: u64,
    pub sorter: Option<Sorter>,
}

#[derive(Clone, Copy, Debug)]
pub struct Sorter {
    pub window: usize,
    /// A naive sorter gives out a state only when it is full, and so deadlocks.
    pub is_naive: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Machine {
    pub design: Design,
    pub units: usize,
    pub l1: Cache,
    /// Each unit's part of the level that all share.
    pub last: Cache,
    pub memory_cycles: u64,
}

/// What a unit does in a cycle.
#[derive(Clone, Copy)]
enum Activity {
    Compute,
    Manage,
    Drain,
    Switch,
    Memory,
    Idle,
}

pub const ACTIVITIES: [&str; 6] = ["compute", "manage", "drain", "switch", "memory", "idle"];

/// Sums over all units, but for the cycles.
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
struct Shared<W> {
    walks: W,
    last: Level,
    counts: Counts,
}

trait Unit<W> {
    /// Goes on until the cycle `end`. Gives the cycle of its last work, if that is done.
    fn advance(&mut self, shared: &mut Shared<W>, end: u64) -> Result<Option<u64>>;
}

pub struct Model<'a, W> {
    shared: Shared<W>,
    /// Those that are still at work.
    busy: Vec<Box<dyn Unit<W> + 'a>>,
    units: u64,
    now: u64,
}

impl<'a, W: Walks + 'a> Model<'a, W> {
    /// With empty caches. Each unit takes an equal stretch of the bodies.
    pub fn new(machine: &Machine, walks: W) -> Self {
        let unit = |index| -> Box<dyn Unit<W>> {
            let (bodies, caches) =
                (share(walks.bodies(), machine.units, index), Private::new(machine));
            match machine.design {
                Design::Cores(design) => {
                    Box::new(Core::new(design, caches, machine.l1.bytes, (index, bodies)))
                }
                Design::Elements(design) => Box::new(Element::new(design, caches, bodies)),
            }
        };
        let busy = (0..machine.units).map(unit).collect();
        let last = Cache { bytes: machine.units * machine.last.bytes, ..machine.last }.level();
        Self {
            shared: Shared { walks, last, counts: Counts::default() },
            busy,
            units: machine.units as u64,
            now: 0,
        }
    }

    /// Goes on for about so many cycles, and says whether work is left. A deadlock is an error.
    pub fn advance(&mut self, cycles: u64) -> Result<bool> {
        let end = self.now.saturating_add(cycles);
        while self.now < end && !self.busy.is_empty() {
            self.now += TURN;
            for at in (0..self.busy.len()).rev() {
                if let Some(cycle) = self.busy[at].advance(&mut self.shared, self.now)? {
                    self.shared.counts.cycles = self.shared.counts.cycles.max(cycle);
                    self.busy.remove(at);
                }
            }
        }
        Ok(!self.busy.is_empty())
    }

    pub fn retired(&self) -> usize {
        self.shared.counts.retired
    }

    /// Once no work is left.
    pub fn finish(self) -> (Counts, W) {
        let Shared { walks, mut counts, .. } = self.shared;
        counts.spent[Activity::Idle as usize] =
            self.units * counts.cycles - counts.spent.iter().sum::<u64>();
        (counts, walks)
    }
}
