//! What the probes have in common.

use itertools::{Itertools, iproduct};

use crate::affinity::Team;
use crate::data::memory;
use crate::harness::{Axis, Preset, Request, Scale, Study};
use crate::record::Metric;
use crate::report::profile::{MetricColumn, Profile};
use crate::report::text;

/// The time of one barrier, region or crossing of a cache line.
pub const NANOSECONDS: Metric<f64> = Metric::new("nanoseconds");

pub const PROBE: Profile = Profile { is_probe: true, columns: &[], ..Profile::DEFAULT };
/// That of a probe whose time is all that of signals between CPUs.
pub const SIGNALS: Profile = Profile {
    only_signals: true,
    columns: &[MetricColumn("each", |case| Some(text::time(1e-9 * case.number(NANOSECONDS)?)))],
    ..PROBE
};

/// Every variant at every size.
pub fn every<V: Copy, W>(
    request: &Request<V>,
    default_size: usize,
    workload: impl Fn(V, usize) -> W,
) -> Vec<W> {
    iproduct!(request.sizes_or(default_size), &request.variants)
        .map(|(size, &variant)| workload(variant, size))
        .collect()
}

/// What `manycore bench` runs of a probe.
pub struct Presets {
    pub axes: &'static [Axis],
    pub variants: &'static str,
    /// The arguments that make it as brief as can be.
    pub smoke: &'static str,
    /// Those that suit a study in virtual time, if it has anything to show there.
    pub simulated: Option<&'static str>,
}

impl Presets {
    pub fn studies(&self, preset: Preset, scale: Scale) -> Vec<Study> {
        let variants = format!("--variant {}", self.variants);
        let arguments = match (preset, scale.is_simulated, self.simulated) {
            (_, true, None) => return Vec::new(),
            (Preset::Smoke, ..) => format!("{variants} {}", self.smoke),
            (_, true, Some(brief)) => brief.to_owned(),
            _ => variants,
        };
        self.axes.iter().map(|axis| axis.study(&arguments)).collect()
    }
}

/// The memory of a probe that keeps only counters and timings.
pub fn bookkeeping(threads: usize) -> u64 {
    (1 << 20) + 1024 * threads as u64
}

/// The memory of a probe in which each of `count` buffers holds so many `bytes`.
pub fn buffers(count: usize, bytes: usize) -> u64 {
    let each = (bytes as u64).saturating_add(memory::padding(bytes as u64));
    each.saturating_mul(count as u64).saturating_add(bookkeeping(count))
}

/// How many of the team's threads can run at once.
pub fn busy_cpus(team: &Team) -> usize {
    match team.cpus() {
        Some(cpus) => cpus.iter().unique().count(),
        None => std::thread::available_parallelism().map_or(1, usize::from).min(team.threads()),
    }
}

/// The largest error; NaN if any is, or if there are none because nothing has run.
pub fn worst(errors: impl IntoIterator<Item = f64>) -> f64 {
    errors.into_iter().map(f64::abs).max_by(f64::total_cmp).unwrap_or(f64::NAN)
}
