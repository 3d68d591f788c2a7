//! The caches between a unit and the memory. Writes are not modelled, and nothing is prefetched.

use super::machine::{Design, Machine};
use super::unit::Shared;
use crate::kernels::cache::Level;

/// One unit's own levels.
pub struct Private {
    l1: Level,
    l2: Option<(Level, u64)>,
    pub hit_cycles: u64,
    last_cycles: u64,
    memory_cycles: u64,
}

impl Private {
    pub fn new(&Machine { design, l1, last, memory_cycles, .. }: &Machine) -> Self {
        let l2 = if let Design::Cores(core) = design {
            Some((core.l2.level(), core.l2.cycles))
        } else {
            None
        };
        Self { l1: l1.level(), l2, hit_cycles: l1.cycles, last_cycles: last.cycles, memory_cycles }
    }

    /// The cycles until the line at `address` arrives.
    #[inline(always)]
    pub(super) fn read<W>(&mut self, shared: &mut Shared<W>, address: usize) -> u64 {
        if self.l1.hits(address) {
            return self.hit_cycles;
        }
        shared.counts.misses[0] += 1;
        if let Some((l2, cycles)) = &mut self.l2 {
            if l2.hits(address) {
                return *cycles;
            }
            shared.counts.misses[1] += 1;
        }
        if shared.last.hits(address) {
            return self.last_cycles;
        }
        shared.counts.misses[2] += 1;
        self.memory_cycles
    }
}
