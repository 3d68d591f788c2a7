//! The same work on every core at once, timed for each thread, to find one that lags.

mod report;

use anyhow::Result;
use serde_json::{Value, json};

use super::bandwidth::{Kernel, Streams, past_caches};
use super::common::{Presets, bookkeeping, buffers, every};
use super::fma::Peak;
use super::probe::Probe;
use crate::affinity::Team;
use crate::distributed::Job;
use crate::harness::values::parse_positive;
use crate::harness::{
    Assessment, Axis, Benchmark, Census, Description, Effort, FlopPrecision, Metric, Pace, Preset,
    Request, Scale, Study, Trial,
};
use crate::record::statistics::quantile;

/// A run times each thread so often, so that one interruption does not spoil it.
const ROUNDS: usize = 4;
/// Noise only lengthens a round. The very shortest may have had its core or its memory to itself.
const FAST_DECILE: f64 = 0.1;
/// About the bytes that come from L2 in the time of a multiply-add.
const BYTES_PER_OPERATION: usize = 32;
const MOST_L2_BYTES: usize = 4 << 20;
const HELP: &str = "--size is the number of multiply-adds in a thread's round, or of 32-byte reads from L2.\n\n\
           Example:\n  manycore cores --variant all --output cores && manycore report cores";

const RATE_BY_THREAD: Metric<Vec<f64>> = Metric::new("rate_by_thread");
/// The runs behind those rates, on all visits.
const RUNS: Metric<usize> = Metric::new("runs");

#[derive(clap::Args)]
pub struct Options {
    /// The bytes that all threads hold together in `memory` [default: well past the caches]
    #[arg(long, value_name = "N", value_parser = parse_positive)]
    bytes: Option<usize>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Part {
    Fma,
    L2,
    Memory,
}

pub struct Cores {
    part: Part,
    size: usize,
    bytes: usize,
}

impl Benchmark for Cores {
    type Options = Options;
    type Variant = Part;

    fn describe() -> Description {
        let about = "The speed of every core, to find a slow one";
        Description { examples: HELP, profile: report::PROFILE, ..Description::new("cores", about) }
    }

    fn variants() -> Vec<(&'static str, Part)> {
        vec![("fma", Part::Fma), ("l2", Part::L2), ("memory", Part::Memory)]
    }

    fn workloads(options: Options, request: &Request<Part>) -> Result<Vec<Self>> {
        let bytes = options.bytes.unwrap_or(past_caches(request.scale));
        Ok(every(request, 2_000_000, |part, size| Self { part, size, bytes }))
    }

    fn studies(preset: Preset, scale: Scale) -> Vec<Study> {
        Presets {
            axes: &[Axis::Fixed],
            variants: "all",
            smoke: "--size 1 --bytes 1Mi",
            simulated: Some("--variant all --size 500k"),
        }
        .studies(preset, scale)
    }

    fn variant(&self) -> Part {
        self.part
    }

    fn params(&self) -> Value {
        json!({ "size": self.size, "bytes": (self.part == Part::Memory).then_some(self.bytes) })
    }

    fn memory(&self, threads: usize) -> u64 {
        match self.part {
            Part::Fma => bookkeeping(threads),
            Part::L2 => buffers(threads, MOST_L2_BYTES),
            Part::Memory => buffers(threads, self.bytes.div_ceil(threads)),
        }
    }

    fn effort(&self, pace: Pace) -> Option<Effort> {
        let (round, set_up) = match self.part {
            Part::Memory => (self.bytes as f64 / pace.bandwidth, 3e-10 * self.bytes as f64),
            _ => (pace.scalar(2e-10 * self.size as f64 * pace.threads as f64), 0.0),
        };
        Some(Effort { run: ROUNDS as f64 * round, set_up: pace.scalar(set_up) })
    }

    fn prepare(&self, &Job { team, isa, .. }: &Job) -> Result<Box<dyn Trial>> {
        let reading = |bytes, passes| -> Result<Box<dyn Trial>> {
            let mut streams = Streams::new(team, isa, Kernel::Read, bytes)?;
            streams.passes = passes;
            Ok(Box::new(streams))
        };
        let round = match self.part {
            Part::Fma => Box::new(Peak::new(team, isa, FlopPrecision::F64, self.size)?),
            Part::L2 => {
                // In a fuller L2, the pages of some threads would happen to collide.
                let caches = team.placement().caches();
                let held = (caches.l2 / 4).max(2 * caches.l1).min(MOST_L2_BYTES);
                let bytes = self.size.saturating_mul(BYTES_PER_OPERATION);
                reading(held * team.threads(), bytes.div_ceil(held))?
            }
            Part::Memory => reading(self.bytes, 1)?,
        };
        let times = vec![Vec::new(); team.threads()];
        Ok(Box::new(Rounds { round, times, least: Vec::new(), runs: 0 }))
    }
}

struct Rounds {
    /// Gives every thread the same work.
    round: Box<dyn Trial>,
    /// By thread, the seconds of each round on this visit.
    times: Vec<Vec<f64>>,
    /// By thread, the fast decile of those on its best visit.
    least: Vec<f64>,
    runs: usize,
}

impl Trial for Rounds {
    fn run(&mut self, team: &Team) -> Result<()> {
        let mut before = team.busy_times();
        for _ in 0..ROUNDS {
            self.round.run(team)?;
            let after = team.busy_times();
            for (times, (after, before)) in self.times.iter_mut().zip(after.iter().zip(before)) {
                times.push((*after - before).as_secs_f64());
            }
            before = after;
        }
        self.runs += 1;
        Ok(())
    }

    fn compare_notes(&mut self, notes: &mut Value) {
        let (runs, earlier): (usize, Vec<f64>) =
            serde_json::from_value(notes.take()).unwrap_or_default();
        let least = |(thread, times): (usize, &Vec<f64>)| {
            quantile(times, FAST_DECILE).min(*earlier.get(thread).unwrap_or(&f64::INFINITY))
        };
        (self.least, self.runs) =
            (self.times.iter().enumerate().map(least).collect(), self.runs + runs);
        *notes = json!([self.runs, self.least]);
    }

    fn assess(&mut self, team: &Team, seconds: f64) -> Result<Assessment> {
        let seconds = seconds / ROUNDS as f64;
        let Assessment { check, rate, unit, .. } = self.round.assess(team, seconds)?;
        let work = rate * seconds / team.threads() as f64;
        let rates = Vec::from_iter(self.least.iter().map(|seconds| work / seconds));
        Ok(Assessment::new(check, rate, unit).with([RATE_BY_THREAD.is(rates), RUNS.is(self.runs)]))
    }

    fn list_pages(&self, census: &mut Census) {
        self.round.list_pages(census);
    }
}
