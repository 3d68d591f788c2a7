//! `manycore jacobi`: its options, and the workloads that they give.

mod check;
mod metrics;
mod presets;
mod report;
mod system;
mod trial;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::{Args, ValueEnum};
use itertools::iproduct;
use serde_json::{Value, json};

use super::shared::inputs::{parse_real, parse_tolerance};
use crate::affinity::Team;
use crate::data::memory;
use crate::distributed::Job;
use crate::harness::values::parse_positive;
use crate::harness::{Benchmark, Description, Effort, Pace, Preset, Request, Scale, Study, Trial};
use crate::kernels::jacobi::{Jitter, Settings, Variant};
use system::{Generator, System};

pub use trial::Solve;

const DEFAULT_ITERATIONS: usize = 100;
const DEFAULT_CAP: usize = 1_000_000;
const LONGEST_JITTER: f64 = 1e6;
const EXAMPLES: &str = "\
Examples:
  manycore jacobi --size 7680 --variant sync,relaxed,paired --threads sweep
  manycore jacobi --input poisson3d --size 1M --variant sync,relaxed --jitter 0,500
  manycore jacobi --input poisson3d --size 8M --variant relaxed,wavefront
  manycore jacobi --tolerance 1e-8 --variant sync,async       time to a tolerance
  manycore jacobi --matrix A.mtx --rhs b.npy --tolerance 1e-10 --save x.npy";

#[derive(Args)]
pub struct Options {
    /// The generated matrix; --size is its number of rows [default size: 3840 dense, 1e6 sparse]
    #[arg(
        long,
        value_name = "LIST",
        value_delimiter = ',',
        value_enum,
        default_value = "random",
        conflicts_with = "matrix"
    )]
    input: Vec<Generator>,

    /// Read A from a table, or a Matrix Market, NumPy, SciPy, Harwell-Boeing or Octave file
    #[arg(long, value_name = "FILE")]
    matrix: Option<PathBuf>,

    /// Read b from a file [default: ones]
    #[arg(long, value_name = "FILE", requires = "matrix")]
    rhs: Option<PathBuf>,

    /// Iterations to do, or with --tolerance the most allowed [default: 100, or 1e6]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = parse_positive)]
    iterations: Vec<usize>,

    /// Stop when ‖b − Ax‖₂/‖b‖₂ is at most this
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = parse_tolerance)]
    tolerance: Vec<f64>,

    /// How A is stored; auto is sparse when under a quarter of it is non-zero
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_enum, default_value = "auto")]
    storage: Vec<Storage>,

    /// Simulated noise: a seeded delay before each sweep of each thread, with this mean in microseconds
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "0", value_parser = parse_jitter)]
    jitter: Vec<Duration>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Storage {
    Auto,
    Dense,
    Sparse,
}

fn parse_jitter(text: &str) -> Result<Duration, String> {
    let microseconds = Some(parse_real(text.trim_end_matches("us"))?)
        .filter(|mean| (0.0..=LONGEST_JITTER).contains(mean));
    let microseconds = microseconds
        .ok_or_else(|| format!("the mean delay must be 0 to {LONGEST_JITTER} microseconds"))?;
    Ok(Duration::from_secs_f64(microseconds / 1e6))
}

impl Options {
    fn systems(&self, request: &Request<Variant>) -> Result<Vec<System>> {
        if let Some(matrix) = &self.matrix {
            request.refuse_size("--matrix")?;
            return Ok(vec![System::read(matrix, self.rhs.as_deref())?]);
        }
        let of_generator = |&generator: &Generator| {
            let sizes = request.sizes_or(generator.default_size());
            sizes.into_iter().map(move |n| System::generated(generator, n, request.seed))
        };
        Ok(self.input.iter().flat_map(of_generator).collect())
    }
}

/// Whether a variant stores a system sparsely.
fn is_sparse(storage: Storage, variant: Variant, system: &System) -> Result<bool> {
    let sparse =
        storage == Storage::Sparse || (storage == Storage::Auto && system.is_mostly_zeros());
    if sparse && variant == Variant::Paired {
        ensure!(
            storage == Storage::Auto,
            "`paired` sweeps dense triangles, so it cannot take --storage sparse"
        );
        memory::require(system.dense_bytes() as u64, &format!("a dense {0}×{0} matrix", system.n))
            .context(
                "`paired` needs dense storage; the other variants can keep this system sparse",
            )?;
        return Ok(false);
    }
    Ok(sparse)
}

impl Benchmark for Solve {
    type Options = Options;
    type Variant = Variant;

    fn describe() -> Description {
        let about = "Solve Ax = b by Jacobi's iteration, with and without barriers";
        Description {
            examples: EXAMPLES,
            profile: report::PROFILE,
            writes_problem: true,
            is_implied_by_options: true,
            ..Description::new("jacobi", about)
        }
    }

    fn variants() -> Vec<(&'static str, Variant)> {
        vec![
            ("relaxed", Variant::Relaxed),
            ("sync", Variant::Sync),
            ("async", Variant::Async),
            ("direct", Variant::Direct),
            ("paired", Variant::Paired),
            ("wavefront", Variant::Wavefront),
        ]
    }

    fn workloads(options: Options, request: &Request<Variant>) -> Result<Vec<Self>> {
        let Options { iterations, tolerance, storage, jitter, .. } = &options;
        let (tolerances, default) = match &tolerance[..] {
            [] => (vec![None], [DEFAULT_ITERATIONS]),
            given => (given.iter().copied().map(Some).collect(), [DEFAULT_CAP]),
        };
        let counts = if iterations.is_empty() { &default[..] } else { iterations };
        let systems: Vec<_> = options.systems(request)?.into_iter().map(Arc::new).collect();

        let mut solves = Vec::new();
        for (system, &count, &tolerance, &mean, &storage, &variant) in
            iproduct!(&systems, counts, &tolerances, jitter, storage, &request.variants)
        {
            let jitter = Jitter { mean, seed: request.seed };
            let settings = Settings {
                variant,
                iterations: count as u64,
                tolerance,
                jitter,
                ..Settings::default()
            };
            solves.push(Solve {
                system: system.clone(),
                sparse: is_sparse(storage, variant, system)?,
                settings,
            });
        }
        Ok(solves)
    }

    fn studies(preset: Preset, scale: Scale) -> Vec<Study> {
        presets::studies(preset, scale)
    }

    fn variant(&self) -> Variant {
        self.settings.variant
    }

    fn params(&self) -> Value {
        let Settings { iterations, tolerance, jitter, .. } = self.settings;
        json!({
            "size": self.system.n,
            "input": self.system.name,
            "rhs": self.system.rhs_name,
            "storage": if self.sparse { "sparse" } else { "dense" },
            "iterations": iterations,
            "tolerance": tolerance,
            "jitter": (!jitter.mean.is_zero()).then(|| jitter.mean.as_nanos() as f64 / 1e3),
        })
    }

    fn memory(&self, threads: usize) -> u64 {
        self.bytes(1, threads)
    }

    fn effort(&self, pace: Pace) -> Option<Effort> {
        let (system, n) = (&self.system, self.system.n as f64);
        let (pass, set_up) = match self.sparse {
            true => (system.sparse_bytes(), pace.scalar(5.5e-8 * system.nonzeros) + 6e-8 * n),
            false => (system.dense_bytes(), pace.scalar(5.5e-9 * n * n)),
        };
        // How soon it converges is not known.
        let sweeps =
            self.settings.tolerance.is_none().then_some(self.settings.iterations as f64)?;
        Some(Effort { run: sweeps * pass / pace.bandwidth, set_up })
    }

    fn polls(&self) -> bool {
        self.settings.variant == Variant::Async && self.settings.tolerance.is_some()
    }

    fn rank_memory(&self, ranks: usize, threads: usize) -> Result<u64> {
        ensure!(
            matches!(self.settings.variant, Variant::Relaxed | Variant::Sync),
            "only the variants relaxed and sync have a distributed form"
        );
        Ok(self.bytes(ranks, threads))
    }

    fn prepare(&self, job: &Job) -> Result<Box<dyn Trial>> {
        self.trial(job)
    }

    fn write_problem(&self, team: &Team, path: &Path) -> Result<()> {
        self.system.write(team, path)
    }
}
