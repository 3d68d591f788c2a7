//! What the machine allowed on a case's CPUs while it ran, from the probes of the same run.

use itertools::Itertools;

use crate::record::metrics::{CAPACITY_BYTES, NODE_NANOSECONDS, RATE};
use crate::record::statistics::quantile;
use crate::record::{Record, Yardstick};

/// Noise only lowers a ceiling, so a probe counts with the fast quartile of a visit's runs.
const FAST_QUARTILE: f64 = 0.25;

/// Something whose rate a probe measures. The levels of memory are in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Resource {
    Double,
    Single,
    L1,
    L2,
    L3,
    Memory,
}

impl Resource {
    const ALL: [Self; 6] = [Self::Double, Self::Single, Self::L1, Self::L2, Self::L3, Self::Memory];
    pub const LEVELS: [Self; 4] = [Self::L1, Self::L2, Self::L3, Self::Memory];

    /// Its name in a table, and that of its limit in a sentence.
    pub fn names(self) -> [&'static str; 2] {
        match self {
            Self::Double | Self::Single => ["FMA", "FMA peak"],
            Self::L1 => ["L1", "L1 bandwidth"],
            Self::L2 => ["L2", "L2 bandwidth"],
            Self::L3 => ["L3", "L3 bandwidth"],
            Self::Memory => ["mem", "memory bandwidth"],
        }
    }

    /// The rate of a yardstick that changes as it does.
    fn rate_in(self, yardstick: Yardstick) -> f64 {
        match self {
            Self::Double | Self::Single => yardstick.arithmetic,
            Self::L1 | Self::L2 | Self::L3 => yardstick.cache,
            Self::Memory => yardstick.memory,
        }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Roof {
    /// By resource: GFLOP/s or GB/s.
    rates: [Option<f64>; 6],
    /// For a cache, the bytes that fit in it and in those before it.
    capacities: [Option<f64>; 6],
    /// The latency of a load from the nearest memory.
    pub nanoseconds: Option<f64>,
}

impl Roof {
    /// Each of the `probes` comes with the resource that it measures.
    pub fn over(record: &Record, probes: &[(&Record, Option<Resource>)]) -> Self {
        let near = probes.iter().filter(|(probe, _)| has_same_cpus(probe, record)).collect_vec();
        let mut roof = Self::default();
        for resource in Resource::ALL {
            let matching = near
                .iter()
                .filter(|(_, measured)| *measured == Some(resource))
                .map(|(probe, _)| probe);
            // A smaller bandwidth probe may have measured a cache.
            let largest = matching.max_set_by_key(|probe| probe.params.get("size")?.as_u64());
            let rates = largest.iter().filter_map(|probe| rate_for(record, probe, resource));
            roof.rates[resource as usize] = rates.reduce(f64::max);
            roof.capacities[resource as usize] =
                largest.first().and_then(|probe| probe.number(CAPACITY_BYTES));
        }
        let maps = probes.iter().filter(|_| record.simulated.is_none());
        let cells =
            maps.filter_map(|(probe, _)| probe.metric(NODE_NANOSECONDS)).flatten().flatten();
        Self { nanoseconds: cells.flatten().reduce(f64::min), ..roof }
    }

    pub fn rate(&self, resource: Resource) -> Option<f64> {
        self.rates[resource as usize]
    }

    /// The level that data of so many `bytes` fit in, and the most GB/s at which they can be read
    /// over and over: each level serves what fits in it, and leaves the rest to the next.
    pub fn level_of(&self, bytes: Option<f64>) -> Option<(Resource, f64)> {
        let Some(bytes) = bytes.filter(|&bytes| bytes > 0.0) else {
            return Some((Resource::Memory, self.rate(Resource::Memory)?));
        };
        let (mut served, mut seconds) = (0.0, 0.0);
        for level in Resource::LEVELS {
            let capacity =
                self.capacities[level as usize].or((level == Resource::Memory).then_some(bytes));
            let Some((capacity, rate)) = capacity.zip(self.rate(level)) else { continue };
            seconds += (capacity.min(bytes) - served).max(0.0) / rate;
            served = capacity;
            if capacity >= bytes {
                return Some((level, bytes / seconds));
            }
        }
        None
    }
}

/// Whether a probe had the record's CPUs, in whatever order.
pub fn has_same_cpus(probe: &Record, record: &Record) -> bool {
    let cpus = |record: &Record| record.cpus.iter().copied().sorted().collect_vec();
    probe.ranks == record.ranks
        && probe.simulated_on() == record.simulated_on()
        && probe.threads == record.threads
        && cpus(probe) == cpus(record)
}

/// A probe's best visit, scaled by how the yardstick moved from then to the record's own time.
/// Without yardsticks, its fastest run.
fn rate_for(record: &Record, probe: &Record, resource: Resource) -> Option<f64> {
    let work = probe.number(RATE)? * probe.seconds.median;
    let scaled = |(samples, then): (&[f64], Option<Yardstick>)| {
        let change = resource.rate_in(record.yardstick()?) / resource.rate_in(then?);
        Some(change * work / quantile(samples, FAST_QUARTILE))
    };
    let best = probe.visits().into_iter().filter_map(scaled).reduce(f64::max);
    Some(best.unwrap_or(work / probe.seconds.min))
}
