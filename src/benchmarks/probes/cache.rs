//! The rate at which each level of cache can be read.

use anyhow::Result;
use serde_json::{Value, json};

use super::bandwidth::{Kernel, Streams};
use super::common::{PROBE, Presets, buffers, busy_cpus, every};
use crate::affinity::{CacheShare, Placement, Team};
use crate::distributed::Job;
use crate::harness::{
    Assessment, Axis, Benchmark, Description, Preset, Request, Scale, Study, Trial,
};
use crate::record::Record;
use crate::record::metrics::CAPACITY_BYTES;
use crate::report::charts::by_threads;
use crate::report::profile::Profile;
use crate::report::roof::Resource;

/// A virtual machine may report its host's whole L3, of which it can keep little.
const MOST_BYTES: usize = 16 << 20;
const HELP: &str = "--size is the number of bytes that each CPU reads in a run, in passes over data that \
           fit the level.\n\nExample:\n  manycore cache --variant all --threads 1,max";

/// Its variant is the level.
pub struct Cache {
    variant: usize,
    size: usize,
}

impl Benchmark for Cache {
    type Options = ();
    type Variant = usize;

    fn describe() -> Description {
        let profile = Profile { measures, charts: by_threads, ..PROBE };
        Description {
            examples: HELP,
            profile,
            ..Description::new("cache", "Bandwidth of each level of cache")
        }
    }

    fn variants() -> Vec<(&'static str, usize)> {
        vec![("l1", 1), ("l2", 2), ("l3", 3)]
    }

    fn workloads(_: (), request: &Request<usize>) -> Result<Vec<Self>> {
        Ok(every(request, 500_000_000, |variant, size| Self { variant, size }))
    }

    fn studies(preset: Preset, scale: Scale) -> Vec<Study> {
        Presets {
            axes: &[Axis::Threads, Axis::Affinity],
            variants: "all",
            smoke: "--size 1",
            simulated: None,
        }
        .studies(preset, scale)
    }

    fn variant(&self) -> usize {
        self.variant
    }

    fn params(&self) -> Value {
        json!({ "size": self.size })
    }

    fn memory(&self, threads: usize) -> u64 {
        buffers(threads, MOST_BYTES)
    }

    /// The data must be sized by this level and by those before it.
    fn lack(&self, placement: &Placement) -> Option<String> {
        let unknown = placement.caches().known_levels + 1;
        (self.variant >= unknown)
            .then(|| format!("some of its CPUs have no L{unknown} cache, or none of a known size"))
    }

    fn prepare(&self, job: &Job) -> Result<Box<dyn Trial>> {
        let (team, placement) = (job.team, job.team.placement());
        let (held, capacity) = extents(
            self.variant,
            placement.caches(),
            busy_cpus(team),
            placement.cache_groups().len(),
        );
        let mut streams = Streams::new(team, job.isa, Kernel::Read, held * team.threads())?;
        streams.passes = self.size.div_ceil(held * team.threads().div_ceil(busy_cpus(team)));
        Ok(Box::new(Level { streams, capacity }))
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

struct Level {
    streams: Streams,
    capacity: usize,
}

impl Trial for Level {
    fn run(&mut self, team: &Team) -> Result<()> {
        self.streams.run(team)
    }

    fn assess(&mut self, team: &Team, seconds: f64) -> Result<Assessment> {
        let assessment =
            self.streams.assess(team, seconds)?.with([CAPACITY_BYTES.is(self.capacity)]);
        // The only warning is that the data fit in a cache.
        Ok(Assessment { warnings: Vec::new(), ..assessment })
    }
}

fn measures(record: &Record) -> Option<Resource> {
    let level = Cache::variants().iter().position(|&(name, _)| name == record.variant)?;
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
