//! Runs all units of a machine side by side.

use super::core::Core;
use super::element::Element;
use super::machine::{Cache, Design, Machine};
use super::memory::Private;
use super::unit::{Activity, Counts, Shared, Unit, Walks};
use crate::Result;
use crate::affinity::share;

/// The quantum: each unit runs this many cycles before the next does. In so few, it can change
/// little of the shared last level.
const QUANTUM: u64 = 2048;

pub struct Model<'a, W> {
    shared: Shared<W>,
    /// The units that are still at work.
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
            self.now += QUANTUM;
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
