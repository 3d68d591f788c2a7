//! Two cache levels and a TLB. A write counts as a read, and nothing is prefetched.

use super::level::{Geometry, Level};
use crate::data::MemoryTracer;

/// One value for each part of the hierarchy.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct ByLevel<T> {
    pub l1: T,
    pub l2: T,
    pub tlb: T,
}

impl<T> ByLevel<T> {
    fn map<U>(&self, convert: impl Fn(&T) -> U) -> ByLevel<U> {
        ByLevel { l1: convert(&self.l1), l2: convert(&self.l2), tlb: convert(&self.tlb) }
    }
}

pub struct Simulator {
    levels: ByLevel<Level>,
    accesses: u64,
    /// The misses so far, after every `interval` accesses.
    history: Vec<ByLevel<u64>>,
    interval: u64,
}

impl Simulator {
    /// With empty caches.
    pub fn new(geometry: ByLevel<Geometry>) -> Self {
        let levels = geometry.map(|&geometry| Level::new(geometry));
        Self { levels, accesses: 0, history: Vec::new(), interval: u64::MAX }
    }

    /// Forgets the counts and keeps the caches' contents. If as many accesses follow as came
    /// before, the history will have at most `samples` entries.
    pub fn count_anew(&mut self, samples: u64) {
        self.interval = self.accesses.div_ceil(samples).max(1);
        let ByLevel { l1, l2, tlb } = &mut self.levels;
        (self.accesses, l1.misses, l2.misses, tlb.misses) = (0, 0, 0, 0);
        self.history.clear();
    }

    pub fn accesses(&self) -> u64 {
        self.accesses
    }

    pub fn misses(&self) -> ByLevel<u64> {
        self.levels.map(|level| level.misses)
    }

    /// Counts of accesses, each with the misses up to it.
    pub fn history(&self) -> impl Iterator<Item = (u64, ByLevel<u64>)> {
        (1..).zip(&self.history).map(|(sample, &misses)| (sample * self.interval, misses))
    }
}

impl MemoryTracer for Simulator {
    // Not inlined, so that it is compiled once and not at every access of every kernel.
    #[inline(never)]
    fn access(&mut self, address: usize, bytes: usize) {
        if bytes == 0 {
            return;
        }
        let ByLevel { l1, l2, tlb } = &mut self.levels;
        tlb.access(address..address + bytes, |_| ());
        l1.access(address..address + bytes, |line| l2.access(line, |_| ()));
        self.accesses += 1;
        if self.accesses == (self.history.len() as u64 + 1) * self.interval {
            self.history.push(self.misses());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stream_misses_once_a_line_in_each_level_that_it_overflows() {
        let shape = |bytes, line_bytes| Geometry { bytes, ways: 2, line_bytes };
        let mut simulator = Simulator::new(ByLevel {
            l1: shape(1 << 10, 32),
            l2: shape(1 << 16, 128),
            tlb: shape(1 << 13, 4096),
        });
        // Records of 48 bytes straddle lines.
        let stream =
            |simulator: &mut Simulator| (0..1024).for_each(|k| simulator.access(48 * k, 48));
        stream(&mut simulator);
        assert_eq!(simulator.misses(), ByLevel { l1: 1536, l2: 384, tlb: 12 });

        simulator.count_anew(2);
        stream(&mut simulator);
        let history: Vec<_> = simulator.history().collect();
        let (half, all) =
            (ByLevel { l1: 768, l2: 0, tlb: 6 }, ByLevel { l1: 1536, l2: 0, tlb: 12 });
        assert_eq!(history, [(512, half), (1024, all)]);
    }
}
