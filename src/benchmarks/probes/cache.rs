//! The rate at which each level of cache can be read.

use anyhow::Result;

use super::bandwidth::{Kernel, Streams};
use super::common::{PROBE, Presets, buffers, busy_cpus};
use super::probe::Probe;
use crate::affinity::{CacheShare, Placement, Team};
use crate::harness::{Assessment, Axis, Description, Effort, Pace, Scale, Trial};
use crate::record::Record;
use crate::record::metrics::CAPACITY_BYTES;
use crate::report::charts::by_threads;
use crate::report::profile::Profile;
use crate::report::roof::Resource;
use crate::simd::Isa;

/// A virtual machine may report its host's whole L3, of which it can keep little.
const MOST_BYTES: usize = 16 << 20;
const HELP: &str = "--size is the number of bytes that each CPU reads in a run, in passes over data that \
           fit the level.\n\nExample:\n  manycore cache --variant all --threads 1,max";

/// Its variant is the level.
pub struct Level {
    streams: Streams,
    capacity: usize,
}

impl Probe for Level {
    type Variant = usize;
    const DESCRIPTION: Description = Description {
        examples: HELP,
        profile: Profile { measures, charts: by_threads, ..PROBE },
        ..Description::new("cache", "Bandwidth of each level of cache")
    };
    const VARIANTS: &[(&str, usize)] = &[("l1", 1), ("l2", 2), ("l3", 3)];

    fn default_size(_: Scale) -> usize {
        500_000_000
    }

    fn effort(level: usize, size: f64, pace: Pace) -> Effort {
        let run = pace.scalar(size * pace.threads as f64 * level as f64 / 300e9);
        Effort { run, set_up: 2e-3 }
    }

    fn presets(_: Scale) -> Presets {
        Presets {
            axes: &[Axis::Threads, Axis::Affinity],
            variants: "all",
            smoke: "--size 1",
            simulated: None,
        }
    }

    fn new(team: &Team, isa: Isa, level: usize, size: usize) -> Result<Self> {
        let (caches, groups) = (team.placement().caches(), team.placement().cache_groups().len());
        let (held, capacity) = extents(level, caches, busy_cpus(team), groups);
        let mut streams = Streams::new(team, isa, Kernel::Read, held * team.threads())?;
        streams.passes = size.div_ceil(held * team.threads().div_ceil(busy_cpus(team)));
        Ok(Self { streams, capacity })
    }

    fn memory(threads: usize, _: usize, _: Scale) -> u64 {
        buffers(threads, MOST_BYTES)
    }

    /// The data must be sized by this level and by those before it.
    fn lack(level: usize, placement: &Placement) -> Option<String> {
        let unknown = placement.caches().known_levels + 1;
        (level >= unknown)
            .then(|| format!("some of its CPUs have no L{unknown} cache, or none of a known size"))
    }
}

/// The bytes that a thread holds to measure a level, and those that the team has room for down to there.
fn extents(level: usize, caches: CacheShare, cpus: usize, groups: usize) -> (usize, usize) {
    let CacheShare { l1, l2, l3, .. } = caches;
    let (held, capacity) = match level {
        1 => (l1 / 2, l1 * cpus),
        2 => (l2 / 2, l2 * cpus),
        _ => ((l2 + l3 * groups / cpus / 2).min(8 * l2), l2 * cpus + l3 * groups),
    };
    (held.clamp(1, MOST_BYTES), capacity)
}

impl Trial for Level {
    fn run(&mut self, team: &Team) -> Result<()> {
        self.streams.run(team)
    }

    fn assess(&mut self, team: &Team, seconds: f64) -> Result<Assessment> {
        Ok(self.streams.assess(team, seconds)?.with([CAPACITY_BYTES.is(self.capacity)]))
    }
}

fn measures(record: &Record) -> Option<Resource> {
    let level = Level::VARIANTS.iter().position(|&(name, _)| name == record.variant)?;
    Some(Resource::LEVELS[level])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_level_is_measured_on_data_that_fit_it_and_not_the_one_before() {
        let mut caches = Placement::unpinned(1).caches();
        (caches.l1, caches.l2, caches.l3) = (48 << 10, 2 << 20, 300 << 20);
        let kibibytes = |level, cpus| {
            let (held, capacity) = extents(level, caches, cpus, 1);
            [held >> 10, capacity >> 10]
        };
        assert_eq!([1, 2].map(|level| kibibytes(level, 2)), [[24, 96], [1024, 4096]]);
        assert_eq!([2, 100].map(|cpus| kibibytes(3, cpus)), [[16384, 311_296], [3584, 512_000]]);
    }
}
