//! `manycore barnes-hut`: its options, and the workloads that they give.

mod check;
mod metrics;
mod start;
mod trial;

use std::cell::OnceCell;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use anyhow::{Result, ensure};
use clap::parser::ValueSource;
use clap::{ArgAction, ArgMatches, Args, Command, FromArgMatches, ValueEnum};
use itertools::iproduct;

use super::ledger::{BALANCERS, balancer};
use super::locality::CacheOption;
use super::support::{distinct, parse_real};
use crate::affinity::Team;
use crate::data::Body;
use crate::distributed::Ranks;
use crate::formats;
use crate::kernels::nbody::{LEAST_MIXED_ERROR, Precision, Settings, Walk};
use crate::suite::values::{parse_count, parse_positive};
use crate::suite::{Axis, Benchmark, Preset, Request, Scale, Study, Workload, check_case_count};
use metrics::Totals;
pub use start::{BodyOptions, Start};
use trial::Run;
pub use trial::{BYTES_PER_BODY, SAVE_ACCELERATIONS};

const DEFAULT_SIZE: usize = 100_000;
const EXAMPLES: &str = "\
Examples:
  manycore barnes-hut --size 1M --steps 0                        one force evaluation
  manycore barnes-hut --accuracy 1e-3,1e-5,1e-7 --steps 0        the price of small errors
  manycore barnes-hut --model galaxies --size 1M --variant all --threads 240    the balance study
  manycore barnes-hut --walk body,tiled,pool --sort on,off --steps 0
  manycore barnes-hut --bodies cluster.txt --gravity 0.0043 --steps 100 --dt 1e-3 --save end.npy";

pub struct BarnesHutBenchmark;

#[derive(Args)]
struct Options {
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

impl Benchmark for BarnesHutBenchmark {
    fn name(&self) -> &'static str {
        "barnes-hut"
    }

    fn variants(&self) -> Vec<&'static str> {
        BALANCERS.into()
    }

    fn describe(&self, command: Command) -> Command {
        Options::augment_args(command)
            .about("Simulate gravity with a Barnes-Hut tree, and compare ways to balance it")
            .after_help(EXAMPLES)
    }

    fn workloads(&self, request: &Request, matches: &ArgMatches) -> Result<Vec<Box<dyn Workload>>> {
        let options = Options::from_arg_matches(matches)?;
        let Options { steps, dt, theta, softening, gravity, sort, .. } = &options;
        check_case_count(&[
            options.walk.len(),
            options.precision.len(),
            options.pool_size.len(),
            options.pool_window.len(),
        ])?;
        let (walks, caches, variants) =
            (options.walks(), options.cache.models()?, &request.variants);
        let insists_on_mixed = matches.value_source("precision") == Some(ValueSource::CommandLine)
            && walks.contains(&(Walk::Group, Precision::Mixed));
        ensure!(
            !insists_on_mixed || options.accuracy.iter().all(|&error| error >= LEAST_MIXED_ERROR),
            "--precision mixed cannot reach an --accuracy below {LEAST_MIXED_ERROR:e}; use f64"
        );
        let accuracies = match &options.accuracy[..] {
            [] => Vec::from_iter(theta.iter().map(|&theta| (theta, None))),
            errors => errors.iter().map(|&error| (theta[0], Some(error))).collect(),
        };
        let physics =
            [request.sizes.len(), options.bodies.models(), steps.len(), dt.len(), softening.len()];
        check_case_count(
            &[
                &physics[..],
                &[accuracies.len(), walks.len(), sort.len(), caches.len(), variants.len()],
            ]
            .concat(),
        )?;

        let bytes_per_body =
            size_of::<Body>().max(BYTES_PER_BODY as usize / Ranks::world().count());
        let mut runs = Vec::new();
        for (start, &softening) in iproduct!(
            options.bodies.starts(request, DEFAULT_SIZE, bytes_per_body)?.into_iter().map(Rc::new),
            softening
        ) {
            let initial = Rc::<OnceCell<Totals>>::default();
            for (&steps, &dt, &(theta, accuracy), &(walk, precision), &sorted, &cache, &name) in
                iproduct!(steps, dt, &accuracies, &walks, sort, &caches, variants)
            {
                // A sweep over --sort passes the group walk by; asking only for `off` is refused.
                let sorted = sorted || (walk == Walk::Group && sort.contains(&true));
                let settings = Settings {
                    theta,
                    accuracy,
                    softening,
                    gravity: *gravity,
                    balance: balancer(name),
                    walk,
                    precision,
                    sorted,
                    ..Settings::default()
                };
                settings.validate()?;
                let (start, initial, accelerations) =
                    (start.clone(), initial.clone(), options.save_accelerations.clone());
                runs.push(Run {
                    name,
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
        Ok(distinct(runs))
    }

    fn studies(&self, preset: Preset, scale: Scale) -> Vec<Study> {
        let size = (250_000 * scale.cores.isqrt()).min((scale.memory / 4096) as usize);
        let size = match preset {
            Preset::Smoke => 400,
            // One thread has to run it nine times, too.
            Preset::Quick => (size * 2 / 5).min(400_000),
            _ => size,
        };
        match preset {
            Preset::Smoke | Preset::Quick => vec![
                Axis::Threads.study(format!("--size {size} --steps 3 --variant costzones,static")),
                Axis::Affinity.study(format!("--size {size} --steps 3")),
                Axis::Fixed.study(format!("--size {size} --steps 3 --variant dynamic")),
                Axis::Fixed.study(format!("--size {size} --steps 3 --model galaxies --variant all")),
            ],
            Preset::Full => vec![
                Axis::Threads.study(format!("--size {} --model plummer,galaxies --variant all", 4 * size)),
                Axis::Affinity.study(format!("--size {}", 4 * size)),
                Axis::Fixed.study(format!("--size {size} --model king --steps 0 --theta 0.4,0.55,0.7,0.9 --precision mixed,f64")),
                Axis::Fixed.study(format!("--size {size} --steps 0 --accuracy 1e-3,1e-5,1e-7")),
                Axis::Fixed.study("--size 262144 --steps 0 --walk group,body,tiled,pool --pool-window 1,16 --sort on,off"),
                Axis::Fixed.study("--size 32768 --steps 0 --walk group,body,tiled,pool --sort on,off --simulate-cache phi"),
            ],
            Preset::Phi if scale.is_simulated => {
                vec![Axis::Threads.study("--model galaxies --size 250k --steps 2 --variant costzones,static")]
            }
            Preset::Phi => vec![
                Axis::Threads.study("--model galaxies --size 1M,4M --steps 20 --variant costzones,static"),
                Axis::Fixed.study("--size 262144 --steps 0 --walk body,tiled,pool --pool-window 1,16"),
            ],
        }
    }

    fn generate(
        &self,
        team: &Team,
        request: &Request,
        matches: &ArgMatches,
        path: &Path,
    ) -> Result<()> {
        let starts = Options::from_arg_matches(matches)?.bodies.starts(
            request,
            DEFAULT_SIZE,
            size_of::<Body>(),
        )?;
        ensure!(starts.len() == 1, "a file holds one system, so --model takes one value");
        formats::write_bodies(path, &starts[0].bodies(&Ranks::default(), team)?)
    }
}
