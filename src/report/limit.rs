//! The machine's limit that binds a case, from the probes of the same run.

use itertools::Itertools;
use serde_json::Value;

use super::case::Case;
use super::text;
use crate::record::Record;

/// What the probes reached on one set of CPUs, in their fastest runs: noise only lowers a ceiling.
#[derive(Clone, Copy, Debug, Default)]
pub struct Roof {
    /// GFLOP/s in f64.
    pub double: Option<f64>,
    /// GFLOP/s in f32.
    pub single: Option<f64>,
    /// GB/s read from memory.
    pub bandwidth: Option<f64>,
}

impl Roof {
    pub fn reads(record: &Record) -> bool {
        record.check.passed && matches!(record.benchmark.as_str(), "fma" | "bandwidth")
    }

    /// From the probes that had the record's CPUs, in whatever order.
    pub fn over(record: &Record, probes: &[&Record]) -> Self {
        let cpus = |record: &Record| record.cpus.iter().copied().sorted().collect_vec();
        let beside = |probe: &&&Record| {
            probe.ranks == record.ranks
                && probe.simulated_on() == record.simulated_on()
                && probe.threads == record.threads
                && cpus(probe) == cpus(record)
        };
        let probes = probes.iter().filter(beside).collect_vec();
        let best = |benchmark: &str, variant: &str| {
            let matching =
                probes.iter().filter(|p| p.benchmark == benchmark && p.variant == variant);
            // A smaller bandwidth probe may have measured a cache.
            let largest = matching.max_set_by_key(|probe| probe.params.get("size")?.as_u64());
            let fastest = |probe: &Record| {
                Some(
                    probe.metrics.get("rate")?.as_f64()? * probe.seconds.median / probe.seconds.min,
                )
            };
            largest.into_iter().filter_map(|probe| fastest(probe)).reduce(f64::max)
        };
        Self {
            double: best("fma", "f64"),
            single: best("fma", "f32"),
            bandwidth: best("bandwidth", "read"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Resource {
    Arithmetic,
    Memory,
}

/// The resource of which a case uses the largest share.
#[derive(Clone, Copy, Debug)]
pub struct Limit {
    pub resource: Resource,
    pub share: f64,
}

impl Limit {
    /// `None` unless every resource that the case counts was probed: the missing one might bind.
    pub fn of(case: &Case) -> Option<Self> {
        let is_single = case.metrics.get("flop_precision").and_then(Value::as_str) == Some("f32");
        let peak = if is_single { case.roof.single } else { case.roof.double };
        let demands = [
            (Resource::Arithmetic, "flops", peak),
            (Resource::Memory, "bytes", case.roof.bandwidth),
        ];
        let mut limits = Vec::new();
        for (resource, metric, supply) in demands {
            if let Some(amount) = case.metric(metric) {
                limits.push(Self { resource, share: amount / case.seconds.median / 1e9 / supply? });
            }
        }
        limits.into_iter().max_by(|a, b| a.share.total_cmp(&b.share))
    }

    /// Whether the share shows as more than 100%.
    pub fn is_passed(self) -> bool {
        self.share >= 1.005
    }

    pub fn brief(self) -> String {
        let name = if self.resource == Resource::Memory { "mem" } else { "FMA" };
        format!("{} {name}", text::percent(self.share))
    }

    pub fn phrase(self) -> String {
        let name = if self.resource == Resource::Memory { "memory bandwidth" } else { "FMA peak" };
        format!("{} of the {name}", text::percent(self.share))
    }
}

/// Why a case is past its limit, if it is.
pub fn excess(case: &Case) -> Option<&'static str> {
    let limit = case.limit().filter(|limit| limit.is_passed())?;
    Some((case.profile.shortcut)(case, limit).unwrap_or(match limit.resource {
        Resource::Memory if limit.share > 1.1 => {
            "Data that fits in cache, wholly or partly, is not read from memory on every pass."
        }
        _ => "The limit is itself a measurement, which moves with the clock speed and other load.",
    }))
}
