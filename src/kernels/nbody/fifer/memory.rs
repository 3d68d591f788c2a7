//! The caches between a unit and the memory. Writes are not modelled, and nothing is prefetched.

use super::{Design, Machine, Shared};
use crate::kernels::shared::cache::{Geometry, Level};

pub const LINE_BYTES: usize = 64;
const WAYS: usize = 8;

#[derive(Clone, Copy, Debug)]
pub struct Cache {
    pub bytes: usize,
    /// The whole time of an access that it answers.
    pub cycles: u64,
}

impl Cache {
    pub(super) fn level(self) -> Level {
        Level::new(Geometry { bytes: self.bytes, ways: WAYS, line_bytes: LINE_BYTES })
    }
}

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
        let mut hits = |depth: usize, level: &mut Level| {
            let before = shared.counts.misses[depth];
            level.access(address..address + 1, |_| shared.counts.misses[depth] += 1);
            shared.counts.misses[depth] == before
        };
        if hits(0, &mut self.l1) {
            return self.hit_cycles;
        }
        if let Some((l2, cycles)) = &mut self.l2
            && hits(1, l2)
        {
            return *cycles;
        }
        if hits(2, &mut shared.last) { self.last_cycles } else { self.memory_cycles }
    }
}
