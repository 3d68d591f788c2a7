//! The rate at which memory can be read, and read and written.

use std::hint::black_box;

use anyhow::Result;
use clap::builder::RangedU64ValueParser;
use serde_json::{Value, json};

use super::common::{PROBE, Presets, buffers, busy_cpus, every, worst};
use crate::affinity::{Team, touches};
use crate::data::Buffer;
use crate::data::memory::Census;
use crate::distributed::Job;
use crate::harness::{
    Assessment, Axis, Benchmark, Description, Effort, Pace, Preset, Request, Scale, Study, Trial,
};
use crate::kernels::probes::stream::{LINE, Read, STREAMS, Triad};
use crate::kernels::shared::ranges::steps;
use crate::record::{Check, fields};
use crate::report::charts::by_threads;
use crate::report::profile::Profile;
use crate::report::roof::Resource;
use crate::simd::Isa;

/// The bytes that one CPU moves in a run. A team moves this times the root of its CPUs, which
/// keeps a run to tens of milliseconds as the bandwidth levels off.
const RUN_BYTES: f64 = 5e8;
/// Bounds the run of a size so small that calls take longer than loads.
const MOST_PASSES: usize = 100_000;
/// Virtual time sees a triad's three arrays advance together, in steps of so many elements.
const TOUCHED_AT_ONCE: usize = 8192;
/// The data counts from 1 to this prime, again and again, so that every sum is exact.
const PERIOD: usize = 1021;
const HELP: &str = "--size is the number of bytes that all threads hold together; by default, well past \
           the caches.\n\nExample:\n  manycore bandwidth --threads sweep --affinity compact,distrib";

#[derive(clap::Args)]
pub struct Options {
    /// Passes over the data in a run [default: enough for tens of milliseconds]
    #[arg(long, value_name = "N", value_parser = RangedU64ValueParser::<usize>::from(1..=MOST_PASSES as u64))]
    passes: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kernel {
    Read,
    Triad,
}

pub struct Bandwidth {
    variant: Kernel,
    size: usize,
    passes: Option<usize>,
    past_caches: usize,
}

impl Benchmark for Bandwidth {
    type Options = Options;
    type Variant = Kernel;

    fn describe() -> Description {
        let profile = Profile {
            measures: |record| (record.variant == "read").then_some(Resource::Memory),
            charts: by_threads,
            ..PROBE
        };
        Description { examples: HELP, profile, ..Description::new("bandwidth", "Memory bandwidth") }
    }

    fn variants() -> Vec<(&'static str, Kernel)> {
        vec![("read", Kernel::Read), ("triad", Kernel::Triad)]
    }

    fn workloads(Options { passes }: Options, request: &Request<Kernel>) -> Result<Vec<Self>> {
        let past_caches = past_caches(request.scale);
        Ok(every(request, past_caches, |variant, size| Self { variant, size, passes, past_caches }))
    }

    fn studies(preset: Preset, scale: Scale) -> Vec<Study> {
        Presets {
            axes: &[Axis::Threads, Axis::Affinity],
            variants: "all",
            smoke: "--size 1Mi --passes 1",
            simulated: Some("--variant read --passes 1"),
        }
        .studies(preset, scale)
    }

    fn variant(&self) -> Kernel {
        self.variant
    }

    fn params(&self) -> Value {
        json!({ "size": self.size, "passes": self.passes })
    }

    fn memory(&self, threads: usize) -> u64 {
        buffers(threads, self.size.div_ceil(threads))
    }

    fn effort(&self, pace: Pace) -> Option<Effort> {
        let (size, usual) = (self.size as f64, RUN_BYTES * (pace.threads as f64).sqrt());
        let passes = self.passes.map_or((usual / size).ceil(), |passes| passes as f64);
        Some(Effort { run: passes * size / pace.bandwidth, set_up: pace.scalar(3e-10 * size) })
    }

    fn prepare(&self, job: &Job) -> Result<Box<dyn Trial>> {
        let streams = Streams::new(job.team, job.isa, self.variant, self.size)?;
        let caches = job.team.placement().cache_bytes() as usize;
        let warning = (self.size < (2 * caches).min(self.past_caches / 2)).then(|| {
            let size = self.past_caches;
            format!(
                "the bandwidth probe partly measures cache; for memory, use --size {size} or more"
            )
        });
        Ok(Box::new(Streams { passes: self.passes.unwrap_or(streams.passes), warning, ..streams }))
    }
}

/// The default size. The floor is for virtual machines, which may report less cache than they have.
pub fn past_caches(scale: Scale) -> usize {
    scale.past_caches().max(512 << 20).min(scale.memory / 4) as usize
}

pub fn value(index: usize) -> f64 {
    (index % PERIOD + 1) as f64
}

/// The sum of the first `count` values.
pub fn sum_of_values(count: usize) -> f64 {
    let triangle = |n: usize| n * (n + 1) / 2;
    (count / PERIOD * triangle(PERIOD) + triangle(count % PERIOD)) as f64
}

pub(super) struct Streams {
    isa: Isa,
    is_triad: bool,
    /// One for each thread. A triad's holds `a`, `b` and `c` in turn.
    buffers: Vec<Buffer<f64>>,
    pub passes: usize,
    /// By thread, over the passes of the last read.
    sums: Vec<f64>,
    /// The triad's last factor. Each pass has a new one, so that a stale `a` shows.
    scale: f64,
    warning: Option<String>,
}

impl Streams {
    pub fn new(team: &Team, isa: Isa, variant: Kernel, size: usize) -> Result<Self> {
        let is_triad = variant == Kernel::Triad;
        let streams = if is_triad { 3 } else { STREAMS };
        // An odd count of lines keeps the streams out of each other's cache sets.
        let lines = (size / team.threads() / streams / size_of::<[f64; LINE]>()) | 1;
        let filled = team.region(|_| {
            let mut buffer = Buffer::zeroed(streams * lines * LINE)?;
            buffer.iter_mut().enumerate().for_each(|(index, slot)| *slot = value(index));
            Ok(buffer)
        })?;
        let buffers = filled.into_iter().collect::<crate::Result<_>>()?;
        let mut trial =
            Self { isa, is_triad, buffers, passes: 1, sums: Vec::new(), scale: 0.0, warning: None };
        let run_bytes = RUN_BYTES * (busy_cpus(team) as f64).sqrt();
        let passes = (run_bytes / trial.bytes() as f64).ceil() as usize;
        trial.passes = passes.min(MOST_PASSES / team.threads().div_ceil(busy_cpus(team)));
        Ok(trial)
    }

    fn bytes(&self) -> u64 {
        self.buffers.iter().map(|buffer| size_of_val(&buffer[..]) as u64).sum()
    }

    fn read_error(&self) -> f64 {
        let expected = self.passes as f64 * sum_of_values(self.buffers[0].len());
        worst(self.sums.iter().map(|sum| sum / expected - 1.0))
    }

    fn triad_error(&self, team: &Team) -> Result<f64> {
        let len = self.buffers[0].len() / 3;
        let expected = |index| value(len + index) + self.scale * value(2 * len + index);
        Ok(worst(team.region_with(&self.buffers, |_, buffer| {
            worst(buffer[..len].iter().enumerate().map(|(index, a)| a - expected(index)))
        })?))
    }
}

impl Trial for Streams {
    fn run(&mut self, team: &Team) -> Result<()> {
        let Self { isa, passes, scale, .. } = *self;
        if self.is_triad {
            team.region_with(&mut self.buffers, |_, buffer| {
                let len = buffer.len() / 3;
                let (a, inputs) = buffer.split_at_mut(len);
                let (b, c) = inputs.split_at(len);
                for pass in 1..=passes {
                    touches(|log| {
                        for part in steps(0..len, TOUCHED_AT_ONCE) {
                            [b, c].into_iter().for_each(|input| log.read(&input[part.clone()]));
                            log.write(&a[part]);
                        }
                    });
                    isa.run(Triad { a: black_box(&mut *a), b, c, scale: scale + pass as f64 });
                }
            })?;
            self.scale += passes as f64;
        } else {
            self.sums = team.region_with(&self.buffers, |_, buffer| {
                let passes = (0..passes).inspect(|_| touches(|log| log.read(buffer)));
                passes.map(|_| isa.run(Read(black_box(buffer)))).sum()
            })?;
        }
        Ok(())
    }

    fn list_pages(&self, census: &mut Census) {
        (0..).zip(&self.buffers).for_each(|(thread, buffer)| census.own(thread, buffer));
    }

    fn assess(&mut self, team: &Team, seconds: f64) -> Result<Assessment> {
        let error = if self.is_triad { self.triad_error(team)? } else { self.read_error() };
        let rate = self.passes as f64 * self.bytes() as f64 / seconds / 1e9;
        let metrics = json!({ "gbytes_per_second": rate, "passes": self.passes });
        Ok(Assessment::new(Check::new(error, 0.0), rate, "GB/s")
            .with(fields(metrics))
            .warning(self.warning.clone()))
    }
}

#[cfg(test)]
mod tests {
    use super::super::tests::{passes, team};
    use super::*;
    use crate::affinity::Policy;

    #[test]
    fn the_check_sees_one_wrong_element() {
        let team = team(Policy::None, 3);
        for (isa, variant) in itertools::iproduct!(
            Isa::available(),
            Bandwidth::variants().into_iter().map(|(_, variant)| variant)
        ) {
            for wrong in [0.0, f64::NAN] {
                let mut trial =
                    Streams { passes: 2, ..Streams::new(&team, isa, variant, 100_000).unwrap() };
                assert!(!passes(&mut trial, &team));
                trial.run(&team).unwrap();
                assert!(passes(&mut trial, &team), "{variant:?} {isa}");
                *trial.buffers[2].last_mut().unwrap() = wrong;
                trial.run(&team).unwrap();
                assert!(!passes(&mut trial, &team));
            }
        }
    }

    #[test]
    fn counts_the_bytes_moved_and_warns_of_cache() {
        let team = team(Policy::None, 1);
        let (variant, size, passes) = (Kernel::Triad, 3 * 64 * 101, Some(5));
        let probe = Bandwidth { variant, size, passes, past_caches: 1 << 30 };
        let mut trial = probe.prepare(&Job::alone(&team)).unwrap();
        let assessment = trial.assess(&team, 1.0).unwrap();
        assert_eq!(assessment.rate, (5 * 3 * 64 * 101) as f64 / 1e9);
        assert!(assessment.warnings[0].contains("measures cache"));
    }
}
