//! `manycore jacobi`: its options, and the workloads that they give.

mod check;
mod system;
mod trial;

use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::{ArgMatches, Args, Command, FromArgMatches, ValueEnum};
use itertools::iproduct;

use super::support::{distinct, parse_real, parse_tolerance, refuse_size, sizes_or};
use crate::affinity::Team;
use crate::data::memory;
use crate::kernels::jacobi::{Jitter, Settings, Variant};
use crate::suite::values::parse_positive;
use crate::suite::{Axis, Benchmark, Preset, Request, Scale, Study, Workload, check_case_count};
use system::{Generator, System};
use trial::Solve;

const DEFAULT_ITERATIONS: usize = 100;
const DEFAULT_CAP: usize = 1_000_000;
/// On a dense system, `wavefront` would only repeat `relaxed`.
const DENSE: &str = "relaxed,sync,async,direct,paired";
const LONGEST_JITTER: f64 = 1e6;
const EXAMPLES: &str = "\
Examples:
  manycore jacobi --size 7680 --variant sync,relaxed,paired --threads sweep
  manycore jacobi --input poisson3d --size 1M --variant sync,relaxed --jitter 0,500
  manycore jacobi --input poisson3d --size 8M --variant relaxed,wavefront
  manycore jacobi --tolerance 1e-8 --variant sync,async       time to a tolerance
  manycore jacobi --matrix A.mtx --rhs b.npy --tolerance 1e-10 --save x.npy";

pub struct JacobiBenchmark;

#[derive(Args)]
struct Options {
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
    fn systems(&self, request: &Request) -> Result<Vec<System>> {
        if let Some(matrix) = &self.matrix {
            refuse_size(request, "--matrix")?;
            return Ok(vec![System::read(matrix, self.rhs.as_deref())?]);
        }
        let of_generator = |&generator: &Generator| {
            let sizes = sizes_or(request, generator.default_size());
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

impl Benchmark for JacobiBenchmark {
    fn name(&self) -> &'static str {
        "jacobi"
    }

    fn variants(&self) -> Vec<&'static str> {
        vec!["relaxed", "sync", "async", "direct", "paired", "wavefront"]
    }

    fn describe(&self, command: Command) -> Command {
        Options::augment_args(command)
            .about("Solve Ax = b by Jacobi's iteration, with and without barriers")
            .after_help(EXAMPLES)
    }

    fn workloads(&self, request: &Request, matches: &ArgMatches) -> Result<Vec<Box<dyn Workload>>> {
        let options = Options::from_arg_matches(matches)?;
        let Options { input, iterations, tolerance, storage, jitter, .. } = &options;
        let (sizes, variants) = (&request.sizes, &request.variants);
        check_case_count(&[
            sizes.len(),
            variants.len(),
            input.len(),
            iterations.len(),
            tolerance.len(),
            storage.len(),
            jitter.len(),
        ])?;
        let (tolerances, default) = match &tolerance[..] {
            [] => (vec![None], [DEFAULT_ITERATIONS]),
            given => (given.iter().copied().map(Some).collect(), [DEFAULT_CAP]),
        };
        let counts = if iterations.is_empty() { &default[..] } else { iterations };
        let systems: Vec<_> = options.systems(request)?.into_iter().map(Rc::new).collect();

        let mut solves = Vec::new();
        for (system, &count, &tolerance, &mean, &storage, &name) in
            iproduct!(&systems, counts, &tolerances, jitter, storage, variants)
        {
            let variant = match name {
                "relaxed" => Variant::Relaxed,
                "sync" => Variant::Sync,
                "async" => Variant::Async,
                "direct" => Variant::Direct,
                "wavefront" => Variant::Wavefront,
                _ => Variant::Paired,
            };
            let jitter = Jitter { mean, seed: request.seed };
            let settings = Settings {
                variant,
                iterations: count as u64,
                tolerance,
                jitter,
                ..Settings::default()
            };
            solves.push(Solve {
                name,
                system: system.clone(),
                sparse: is_sparse(storage, variant, system)?,
                settings,
            });
        }
        Ok(distinct(solves))
    }

    fn studies(&self, preset: Preset, scale: Scale) -> Vec<Study> {
        // The published sizes are multiples of 1920. This one is well past the caches, if it fits.
        let bytes = (6 * scale.cache)
            .max(scale.cores as u64 * (8 << 20))
            .max(200 << 20)
            .min(scale.memory / 16);
        // A few cores can keep little of a large L3, and in `quick` one thread has to sweep it all.
        let most = (192 << 20) * scale.cores.min(7) as u64;
        let bytes = if preset == Preset::Quick { bytes.min(most) } else { bytes };
        let large = ((bytes / 8).isqrt() as usize).next_multiple_of(1920);
        let rows = (250_000 * scale.cores.isqrt()).min((scale.memory / 4096) as usize);
        let rows = if preset == Preset::Quick { rows.min(1_500_000) } else { rows };
        let (small, large, rows) =
            if preset == Preset::Smoke { (120, 240, 4096) } else { (1920, large, rows) };
        let sweeps = if large > 10_000 { 6 } else { 10 };
        let mut studies = match preset {
            Preset::Smoke | Preset::Quick => vec![
                Axis::Threads.study(format!("--size {large} --iterations {sweeps} --variant relaxed,sync,paired"),
                ),
                Axis::Affinity.study(format!("--size {large} --iterations {sweeps}")),
                Axis::Fixed.study(format!("--size {large} --iterations {sweeps} --variant async,direct"),
                ),
                Axis::Fixed.study(format!("--size {small} --tolerance 1e-8 --variant {DENSE}")),
                Axis::Threads.study(format!("--input poisson3d --size {rows} --iterations 40 --variant relaxed,sync,wavefront"),
                ),
            ],
            Preset::Full => vec![
                Axis::Threads.study(format!("--size 960,1920,3840,{large} --variant {DENSE}")),
                Axis::Affinity.study(format!("--size 1920,{large} --variant relaxed,sync,paired")),
                Axis::Fixed.study(format!("--size 3840 --tolerance 1e-8 --variant {DENSE}")),
                Axis::Threads.study(format!(
                        "--input poisson2d,poisson3d --size {} --variant relaxed,sync,async,direct,wavefront",
                        4 * rows
                    ),
                ),
                Axis::Fixed.study(format!(
                        "--input poisson3d --size {rows} --variant relaxed,sync,async --jitter 0,100,1000"
                    ),
                ),
            ],
            Preset::Phi if scale.is_simulated => vec![
                Axis::Threads.study("--input constant --size 1024 --iterations 30 --variant relaxed,sync"),
                Axis::Threads.study(format!("--input constant --size 4096 --iterations 6 --variant {DENSE}")),
                Axis::Threads.study("--input constant --size 16384 --iterations 3 --variant relaxed,sync"),
            ],
            Preset::Phi => {
                vec![Axis::Threads.study("--input constant --size 1920,3840,7680,15360,30720 --variant relaxed,sync,async,direct")]
            }
        };
        if preset != Preset::Phi && scale.cpu_nodes.min(scale.memory_nodes) > 1 {
            let problem = format!("--size {large} --iterations {sweeps}");
            studies.push(Axis::Fixed.study(format!("{problem} --memory local,interleave")));
        }
        studies
    }

    fn generate(
        &self,
        team: &Team,
        request: &Request,
        matches: &ArgMatches,
        path: &Path,
    ) -> Result<()> {
        let systems = Options::from_arg_matches(matches)?.systems(request)?;
        ensure!(systems.len() == 1, "a file holds one matrix, so --input takes one value");
        systems[0].write(team, path)
    }
}
