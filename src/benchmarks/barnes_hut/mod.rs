//! `manycore barnes-hut`: its options, and the workloads that they give.

mod check;
mod metrics;
mod picture;
mod presets;
mod report;
mod start;
mod trial;

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use anyhow::{Result, ensure};
use clap::{ArgAction, Args, ValueEnum};
use itertools::iproduct;
use serde_json::{Value, json};

use super::shared::inputs::{parse_real, spelling};
use super::shared::locality::{CacheModel, CacheOption};
use super::shared::tree::costs::BALANCERS;
use crate::affinity::Team;
use crate::data::Body;
use crate::distributed::{Job, Ranks};
use crate::formats;
use crate::harness::values::{parse_count, parse_positive};
use crate::harness::{
    Benchmark, Description, Effort, Output, Pace, Preset, Request, Scale, Study, Trial,
};
use crate::kernels::nbody::{Precision, Settings, Walk};
use crate::kernels::tree::Balance;
use metrics::Totals;
use trial::Prepared;

pub use start::{BodyOptions, Start};
pub use trial::Run;
pub use trial::{BYTES_PER_BODY, SAVE_ACCELERATIONS};

const DEFAULT_SIZE: usize = 100_000;
/// A body on a rank, with the messages of the first migration, and room for more than an equal share.
const BYTES_PER_SHARED_BODY: u64 = 600;
/// The message, its copies, the keys and the tree.
const BYTES_PER_IMPORT: u64 = 200;
/// Below this θ, a rank may import most of the system.
const WIDE_IMPORTS_THETA: f64 = 0.1;
const EXAMPLES: &str = "\
Examples:
  manycore barnes-hut --size 1M --steps 0                        one force evaluation
  manycore barnes-hut --accuracy 1e-3,1e-5,1e-7 --steps 0        the price of small errors
  manycore barnes-hut --model galaxies --size 1M --variant all --threads 240    the balance study
  manycore barnes-hut --walk body,tiled,pool --sort on,off --steps 0
  manycore barnes-hut --bodies cluster.txt --gravity 0.0043 --steps 100 --dt 1e-3 --save end.npy";

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    bodies: BodyOptions,

    /// Leapfrog steps after the first force evaluation; 0 is that evaluation alone
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "4", value_parser = parse_count)]
    steps: Vec<usize>,

    /// The time step
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "0.01", value_parser = parse_real)]
    dt: Vec<f64>,

    /// The accuracy: smaller is more exact, and 0 sums all pairs
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "0.7", value_parser = parse_real)]
    theta: Vec<f64>,

    /// Instead of --theta, an RMS relative error to stay within, from 1e-10 to 0.1
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = parse_real, conflicts_with = "theta")]
    accuracy: Vec<f64>,

    /// Plummer's softening length; 0 is allowed
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "0.01", value_parser = parse_real)]
    softening: Vec<f64>,

    /// The constant G, in the units of the bodies
    #[arg(long, value_name = "G", default_value = "1", value_parser = parse_real)]
    gravity: f64,

    /// The order in which bodies walk the tree
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_enum, default_value = "group")]
    walk: Vec<WalkName>,

    /// The arithmetic of the group walk; the other walks are always f64
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_enum, default_value = "mixed")]
    precision: Vec<PrecisionName>,

    /// The walks in progress in the pool walk
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "256", value_parser = parse_positive)]
    pool_size: Vec<usize>,

    /// The pool takes the lowest node first among this many walks; 1 is plain round-robin
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "1", value_parser = parse_positive)]
    pool_window: Vec<usize>,

    /// Whether bodies walk in Morton order (on) or in the input's (off); not for the group walk
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "on", action = ArgAction::Append)]
    #[arg(value_parser = clap::builder::BoolishValueParser::new(), hide_possible_values = true)]
    sort: Vec<bool>,

    /// The bodies checked by direct summation [default: 256, or more in a small system]
    #[arg(long, value_name = "N", value_parser = parse_positive)]
    check_bodies: Option<usize>,

    /// Write the last accelerations of a single case, in the input's order
    #[arg(long, value_name = "FILE")]
    save_accelerations: Option<PathBuf>,

    #[command(flatten)]
    cache: CacheOption,
}

#[derive(Clone, Copy, ValueEnum)]
enum WalkName {
    Group,
    Body,
    Tiled,
    Pool,
}

#[derive(Clone, Copy, ValueEnum)]
enum PrecisionName {
    Mixed,
    F64,
}

impl Options {
    /// Each walk, with the options that apply to it.
    fn walks(&self) -> Vec<(Walk, Precision)> {
        let of_name = |name: &WalkName| match name {
            WalkName::Group => {
                Vec::from_iter(self.precision.iter().map(|precision| match precision {
                    PrecisionName::Mixed => (Walk::Group, Precision::Mixed),
                    PrecisionName::F64 => (Walk::Group, Precision::F64),
                }))
            }
            WalkName::Body => vec![(Walk::Body, Precision::F64)],
            WalkName::Tiled => vec![(Walk::Tiled, Precision::F64)],
            WalkName::Pool => iproduct!(&self.pool_size, &self.pool_window)
                .map(|(&size, &window)| (Walk::Pool { size, window }, Precision::F64))
                .collect(),
        };
        self.walk.iter().flat_map(of_name).collect()
    }
}

impl Benchmark for Run {
    type Options = Options;
    type Variant = Balance;

    fn describe() -> Description {
        let about = "Simulate gravity with a Barnes-Hut tree, and compare ways to balance it";
        Description {
            examples: EXAMPLES,
            profile: report::PROFILE,
            writes_problem: true,
            is_implied_by_options: true,
            ..Description::new("barnes-hut", about)
        }
    }

    fn variants() -> Vec<(&'static str, Balance)> {
        BALANCERS.into()
    }

    fn workloads(options: Options, request: &Request<Balance>) -> Result<Vec<Self>> {
        let Options { steps, dt, theta, softening, gravity, sort, .. } = &options;
        let (walks, caches, variants) =
            (options.walks(), options.cache.models()?, &request.variants);
        let accuracies = match &options.accuracy[..] {
            [] => Vec::from_iter(theta.iter().map(|&theta| (theta, None))),
            errors => errors.iter().map(|&error| (theta[0], Some(error))).collect(),
        };

        let to_run = if request.is_for_file { 0 } else { BYTES_PER_BODY as usize };
        let bytes_per_body = size_of::<Body>().max(to_run / Ranks::world().count());
        let mut runs = Vec::new();
        for (start, &softening) in iproduct!(
            options.bodies.starts(request, DEFAULT_SIZE, bytes_per_body)?.into_iter().map(Arc::new),
            softening
        ) {
            let initial = Arc::<OnceLock<Totals>>::default();
            for (&steps, &dt, &(theta, accuracy), &(walk, precision), &sorted, &cache, &balance) in
                iproduct!(steps, dt, &accuracies, &walks, sort, &caches, variants)
            {
                // A sweep over --sort passes the group walk by; asking only for `off` is refused.
                let sorted = sorted || (walk == Walk::Group && sort.contains(&true));
                let settings = Settings {
                    theta,
                    accuracy,
                    softening,
                    gravity: *gravity,
                    balance,
                    walk,
                    precision,
                    sorted,
                    ..Settings::default()
                };
                settings.validate()?;
                let (start, initial, accelerations) =
                    (start.clone(), initial.clone(), options.save_accelerations.clone());
                runs.push(Run {
                    start,
                    initial,
                    steps,
                    dt,
                    settings: settings.resolved(),
                    check_bodies: options.check_bodies,
                    cache,
                    accelerations,
                });
            }
        }
        Ok(runs)
    }

    fn studies(preset: Preset, scale: Scale) -> Vec<Study> {
        presets::studies(preset, scale)
    }

    fn variant(&self) -> Balance {
        self.settings.balance
    }

    fn params(&self) -> Value {
        let Settings { theta, accuracy, softening, gravity, walk, precision, sorted, .. } =
            self.settings;
        let (walk, pool) = match walk {
            Walk::Group => (WalkName::Group, None),
            Walk::Body => (WalkName::Body, None),
            Walk::Tiled => (WalkName::Tiled, None),
            Walk::Pool { size, window } => (WalkName::Pool, Some((size, window))),
        };
        json!({
            "size": self.start.count,
            "input": self.start.name,
            "steps": self.steps,
            "dt": (self.steps > 0).then_some(self.dt),
            "softening": softening,
            "gravity": gravity,
            "theta": accuracy.is_none().then_some(theta),
            "accuracy": accuracy,
            "walk": spelling(walk),
            "precision": if precision == Precision::Mixed { "mixed" } else { "f64" },
            "sort": (!sorted).then_some("off"),
            "pool_size": pool.unzip().0,
            "pool_window": pool.unzip().1,
            "simulate_cache": self.cache.map(CacheModel::name),
        })
    }

    fn memory(&self, _threads: usize) -> u64 {
        let simulations = if self.cache.is_some() { 2 } else { 1 };
        let per_body = BYTES_PER_BODY + self.settings.moment_bytes_per_body();
        (self.start.count as u64).saturating_mul(simulations * per_body)
    }

    fn effort(&self, pace: Pace) -> Option<Effort> {
        let Settings { walk, accuracy, precision, .. } = self.settings;
        let is_usual = walk == Walk::Group && accuracy.is_none() && precision == Precision::Mixed;
        let bodies = self.start.count as f64;
        // An evaluation builds the tree, and then takes about 20,000 flops a body, at the f64 peak.
        let evaluation = pace.scalar(6e-8 * bodies) + 2e4 * bodies / pace.flops;
        let set_up = pace.scalar(1.5e-6 * bodies) + 5.0 * evaluation + 3e-8 * bodies;
        is_usual.then_some(Effort { run: (self.steps + 1) as f64 * evaluation, set_up })
    }

    fn outputs(&self) -> Vec<Output<'_>> {
        Vec::from_iter(
            self.accelerations.as_deref().map(|path| Output { option: SAVE_ACCELERATIONS, path }),
        )
    }

    fn rank_memory(&self, ranks: usize, _threads: usize) -> Result<u64> {
        ensure!(self.cache.is_none(), "--simulate-cache models one process");
        let (count, own) = (self.start.count as u64, self.start.count.div_ceil(ranks) as u64);
        let imports = if self.settings.theta < WIDE_IMPORTS_THETA { count } else { own / 2 };
        let moments = self.settings.moment_bytes_per_body();
        Ok(own
            .saturating_mul(BYTES_PER_SHARED_BODY + moments)
            .saturating_add(imports.saturating_mul(BYTES_PER_IMPORT + moments)))
    }

    fn prepare(&self, job: &Job) -> Result<Box<dyn Trial>> {
        Ok(Box::new(Prepared::new(self, job)?))
    }

    fn write_problem(&self, team: &Team, path: &Path) -> Result<()> {
        formats::write_bodies(path, &self.start.bodies(&Ranks::default(), team)?)
    }
}
