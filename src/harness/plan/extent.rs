//! The thread counts worth measuring on a machine.

use itertools::Itertools;

use crate::harness::{Axis, Preset};

/// The core counts of the published Xeon Phi runs, each with all its hardware threads.
pub const PHI_CORES: [usize; 5] = [4, 8, 16, 32, 60];

/// The NUMA nodes, L3 caches, cores and hardware threads that a study may use.
#[derive(Clone, Copy, Debug)]
pub struct Extent {
    pub nodes: usize,
    pub l3s: usize,
    pub cores: usize,
    pub cpus: usize,
}

impl Extent {
    /// The powers of two, all cores and all CPUs.
    pub fn sweep(self) -> Vec<usize> {
        self.clamped((0..=self.cpus.ilog2()).map(|power| 1 << power).chain([self.cores, self.cpus]))
    }

    /// The thread counts that a preset runs along an axis.
    pub fn counts(self, preset: Preset, axis: Axis) -> Vec<usize> {
        let Self { nodes, l3s, cores, cpus } = self;
        // Policies differ most on a machine that is partly filled, and not at all for one thread.
        let at_least_two =
            |counts: &[usize]| self.clamped(counts.iter().map(|&count| count.max(2)));
        let spread = if l3s > 1 { l3s } else { cores };
        match (axis, preset) {
            (Axis::Fixed, _) => vec![cpus],
            // A thread for each node, or for each L3, has all the bandwidth of that level to itself.
            (Axis::Threads, Preset::Smoke | Preset::Quick) => {
                self.clamped([1, nodes, l3s, cores / 4, cores / 2, cores, cpus])
            }
            (Axis::Threads, Preset::Full) => {
                self.clamped(self.sweep().into_iter().chain([nodes, l3s, cores / 2, cores * 3 / 4]))
            }
            (Axis::Threads, Preset::Phi) => self
                .clamped(PHI_CORES.map(|used| used * (cpus / cores)).into_iter().chain([1, cpus])),
            // One node's worth of threads is what some policies keep on that node, and others spread.
            (Axis::Affinity, Preset::Smoke | Preset::Quick) => {
                at_least_two(&[cores / nodes, spread, cores / 2, cores])
            }
            (Axis::Affinity, _) => {
                at_least_two(&[cores / nodes, spread, cores / 4, cores / 2, cores, cpus])
            }
        }
    }

    /// Within the CPUs, rising, and each once.
    fn clamped(self, counts: impl IntoIterator<Item = usize>) -> Vec<usize> {
        counts.into_iter().map(|count| count.clamp(1, self.cpus)).sorted().dedup().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quick_runs_few_counts_on_any_machine() {
        let counts = |cores, cpus, axis| {
            Extent { nodes: 1, l3s: 1, cores, cpus }.counts(Preset::Quick, axis)
        };
        assert_eq!(counts(1, 1, Axis::Threads), [1]);
        assert_eq!(counts(1, 1, Axis::Affinity), [1]);
        assert_eq!(counts(2, 2, Axis::Threads), [1, 2]);
        assert_eq!(counts(2, 2, Axis::Affinity), [2]);
        assert_eq!(counts(128, 256, Axis::Threads), [1, 32, 64, 128, 256]);
        assert_eq!(counts(128, 256, Axis::Affinity), [64, 128]);
        let epyc = Extent { nodes: 8, l3s: 16, cores: 128, cpus: 256 };
        assert_eq!(epyc.counts(Preset::Quick, Axis::Threads), [1, 8, 16, 32, 64, 128, 256]);
        assert_eq!(epyc.counts(Preset::Quick, Axis::Affinity), [16, 64, 128]);
    }

    #[test]
    fn phi_runs_the_published_counts_that_fit() {
        let counts = |cores, cpus| {
            Extent { nodes: 1, l3s: 1, cores, cpus }.counts(Preset::Phi, Axis::Threads)
        };
        assert_eq!(counts(60, 240), [1, 16, 32, 64, 128, 240]);
        assert_eq!(counts(12, 24), [1, 8, 16, 24]);
    }
}
