//! The rate at which each level of cache can be read.

use anyhow::Result;

use super::bandwidth::Streams;
use super::{Probe, Setting, buffers, busy_cpus};
use crate::affinity::{CacheShare, Team};
use crate::suite::{Assessment, Axis, Trial};

pub const CACHE: Probe = Probe {
    name: "cache",
    variants: &["l1", "l2", "l3"],
    about: "Bandwidth of each level of cache",
    help: "--size is the number of bytes that each CPU reads in a run, in passes over data that \
           fit the level.\n\nExample:\n  manycore cache --variant all --threads 1,max",
    axes: &[Axis::Threads, Axis::Affinity],
    default_size: || 500_000_000,
    options: Vec::new,
    smoke: "--size 1",
    simulated: None,
    memory: |_, threads| buffers(threads, MOST_BYTES),
    prepare: |team, isa, Setting { variant, size, .. }| {
        let groups = team.placement().cache_groups().len();
        let (held, capacity) = extents(variant, team.placement().caches(), busy_cpus(team), groups);
        let mut streams = Streams::new(team, isa, "read", held * team.threads())?;
        streams.passes = size.div_ceil(held * team.threads().div_ceil(busy_cpus(team)));
        Ok(Box::new(Level { streams, capacity }))
    },
};

/// A virtual machine may report its host's whole L3, of which it can keep little.
const MOST_BYTES: usize = 16 << 20;

/// Why `level` cannot be measured, if so: the data must be sized by it and by the levels before it.
pub fn lack(level: &str, caches: CacheShare) -> Option<String> {
    let unknown = caches.known_levels + 1;
    (CACHE.variants.iter().position(|&name| name == level)? >= caches.known_levels)
        .then(|| format!("some of its CPUs have no L{unknown} cache, or none of a known size"))
}

/// The bytes that a thread holds to measure a level, and those that the team has room for down to there.
fn extents(level: &str, caches: CacheShare, cpus: usize, groups: usize) -> (usize, usize) {
    let CacheShare { l1, l2, l3, .. } = caches;
    let (held, capacity) = match level {
        "l1" => (l1 / 2, l1 * cpus),
        "l2" => (l2 / 2, l2 * cpus),
        _ => ((l2 + l3 * groups / cpus / 2).min(8 * l2), l2 * cpus + l3 * groups),
    };
    (held.clamp(1, MOST_BYTES), capacity)
}

struct Level {
    streams: Streams,
    capacity: usize,
}

impl Trial for Level {
    fn run(&mut self, team: &Team) -> Result<()> {
        self.streams.run(team)
    }

    fn assess(&mut self, team: &Team, seconds: f64) -> Result<Assessment> {
        let mut assessment = self.streams.assess(team, seconds)?;
        assessment.metrics.insert("capacity_bytes".into(), self.capacity.into());
        // The only warning is that the data fit in a cache.
        Ok(Assessment { warnings: Vec::new(), ..assessment })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::affinity::Placement;

    #[test]
    fn each_level_is_measured_on_data_that_fit_it_and_not_the_one_before() {
        let mut caches = Placement::unpinned(1).caches();
        (caches.l1, caches.l2, caches.l3) = (48 << 10, 2 << 20, 300 << 20);
        let kibibytes = |level, cpus| {
            let (held, capacity) = extents(level, caches, cpus, 1);
            [held >> 10, capacity >> 10]
        };
        assert_eq!(["l1", "l2"].map(|level| kibibytes(level, 2)), [[24, 96], [1024, 4096]]);
        assert_eq!([2, 100].map(|cpus| kibibytes("l3", cpus)), [[16384, 311_296], [3584, 512_000]]);
    }
}
