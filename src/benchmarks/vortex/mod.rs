//! `manycore vortex`: its options, and the workloads that they give.

mod check;
mod metrics;
mod numerics;
mod problem;
mod report;
mod trial;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, ensure};
use clap::Args;
use itertools::{Itertools, iproduct};
use serde_json::{Value, json};

use super::shared::inputs::{announce, parse_real, spelling};
use super::shared::tree::costs::BALANCERS;
use crate::affinity::Team;
use crate::distributed::Job;
use crate::formats;
use crate::harness::values::parse_count;
use crate::harness::{Axis, Benchmark, Description, Output, Preset, Request, Scale, Study, Trial};
use crate::kernels::tree::Balance;
use numerics::{DEFAULT_THETA, Filaments, Model};
use problem::{COLUMNS, Source, Start, save};
use trial::{Prepared, SAVE_VELOCITIES};

pub use problem::Run;

const DEFAULT_SIZE: usize = 100_000;
const DEFAULT_STEPS: usize = 4;
/// Rings amplify the tree's errors, and break up after some 1500 steps at the usual θ. A smaller one
/// costs them little, since few cells lie along a line.
const RINGS_THETA: f64 = 0.45;
/// The fourth powers of larger values, which the opening rule takes, could overflow.
const LARGEST_VALUE: f64 = 1e30;
/// The nodes twice, the elements twice, the keys, the tree and its moments, with room for splits.
const BYTES_PER_ELEMENT: u64 = 800;
const EXAMPLES: &str = "\
Examples:
  manycore vortex --model tangle --size 1M --variant all --threads sweep
  manycore vortex --size 1000 --core 0.1 --steps 300                two rings leapfrog
  manycore vortex --elements wake.csv --steps 0 --save-velocities u.npy";

#[derive(Args)]
pub struct Options {
    /// The generated filaments; --size is the number of their elements
    #[arg(
        long,
        value_name = "LIST",
        value_delimiter = ',',
        value_enum,
        default_value = "rings",
        conflicts_with = "elements"
    )]
    model: Vec<Model>,

    /// Read the elements from a table (x y z ax ay az); they cannot move
    #[arg(long, value_name = "FILE")]
    elements: Option<PathBuf>,

    /// The core size δ, over which an element's velocity is smoothed
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "0.05", value_parser = parse_real)]
    core: Vec<f64>,

    /// The accuracy, up to 1: smaller is more exact, and 0 sums all pairs [default: 0.45 for rings, else 0.7]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = parse_real)]
    theta: Vec<f64>,

    /// Steps of three evaluations each, before the last evaluation [default: 4, or 0 with --elements]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = parse_count)]
    steps: Vec<usize>,

    /// The time step; one that is too long for the core is split
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "0.01", value_parser = parse_real)]
    dt: Vec<f64>,

    /// Write the last velocities of a single case, at the elements, in the input's order
    #[arg(long, value_name = "FILE")]
    save_velocities: Option<PathBuf>,
}

impl Options {
    fn starts(&self, request: &Request<Balance>) -> Result<Vec<Start>> {
        let Some(path) = &self.elements else {
            let start = |(&model, size): (&Model, _)| {
                model.filaments(size)?;
                Ok(Start {
                    name: spelling(model),
                    size,
                    source: Source::Model(model, request.seed),
                })
            };
            return iproduct!(&self.model, request.sizes_or(DEFAULT_SIZE)).map(start).collect();
        };
        request.refuse_size("--elements")?;
        ensure!(
            self.steps.iter().all(|&steps| steps == 0),
            "the elements of a file form no filaments, so --elements needs --steps 0"
        );
        let (name, rows) =
            (path.display().to_string(), announce(formats::read_columns(path, COLUMNS)?));
        let fault =
            rows.iter().position(|row| !row.iter().all(|value| value.abs() <= LARGEST_VALUE));
        ensure!(
            fault.is_none(),
            "{name}: element {} has a value beyond {LARGEST_VALUE:e}",
            fault.unwrap_or(0) + 1
        );
        Ok(vec![Start { name, size: rows.len(), source: Source::File(rows) }])
    }
}

impl Benchmark for Run {
    type Options = Options;
    type Variant = Balance;

    fn describe() -> Description {
        let about = "Move vortex filaments with the velocity that they induce, on the tree";
        Description {
            examples: EXAMPLES,
            profile: report::PROFILE,
            writes_problem: true,
            ..Description::new("vortex", about)
        }
    }

    fn variants() -> Vec<(&'static str, Balance)> {
        BALANCERS.into()
    }

    fn workloads(mut options: Options, request: &Request<Balance>) -> Result<Vec<Self>> {
        if options.steps.is_empty() {
            options.steps.push(if options.elements.is_some() { 0 } else { DEFAULT_STEPS });
        }
        let (Options { core, theta, steps, dt, save_velocities, .. }, variants) =
            (&options, &request.variants);
        ensure!(
            core.iter().all(|core| (0.0..=LARGEST_VALUE).contains(core)),
            "--core must be from 0 to {LARGEST_VALUE:e}"
        );
        ensure!(
            theta.iter().all(|theta| (0.0..=1.0).contains(theta)),
            "--theta must be from 0 to 1"
        );
        let runs = iproduct!(
            options.starts(request)?.into_iter().map(Arc::new),
            core,
            theta.iter().copied().map(Some).pad_using(1, |_| None),
            steps,
            dt,
            variants
        );
        Ok(Vec::from_iter(runs.map(|(start, &core, theta, &steps, &dt, &balance)| Run {
            balance,
            theta: theta.unwrap_or(if start.is_rings() { RINGS_THETA } else { DEFAULT_THETA }),
            start,
            core,
            steps,
            dt,
            velocities: save_velocities.clone(),
        })))
    }

    fn studies(preset: Preset, scale: Scale) -> Vec<Study> {
        if preset != Preset::Full {
            return Vec::new();
        }
        let size = (100_000 * scale.working_cores().isqrt()).min((scale.memory / 8192) as usize);
        vec![
            Axis::Threads.study(format!("--model tangle --size {size} --steps 1 --variant all")),
            Axis::Affinity.study(format!("--model tangle --size {size} --steps 1")),
            Axis::Fixed.study("--size 1000 --core 0.1 --steps 300"),
        ]
    }

    fn variant(&self) -> Balance {
        self.balance
    }

    fn params(&self) -> Value {
        let Self { start, core, theta, steps, dt, .. } = self;
        json!({
            "size": start.size,
            "input": start.name,
            "steps": steps,
            "dt": (*steps > 0).then_some(dt),
            "core": core,
            "theta": theta,
        })
    }

    fn memory(&self, _threads: usize) -> u64 {
        (self.start.size as u64).saturating_mul(BYTES_PER_ELEMENT)
    }

    fn outputs(&self) -> Vec<Output<'_>> {
        Vec::from_iter(
            self.velocities.as_deref().map(|path| Output { option: SAVE_VELOCITIES, path }),
        )
    }

    /// A rank holds whole filaments, and beside them the elements that other ranks send it.
    fn rank_memory(&self, ranks: usize, threads: usize) -> Result<u64> {
        let holders = match self.start.source {
            Source::Model(model, _) => model.filaments(self.start.size)?.min(ranks),
            Source::File(_) => ranks,
        };
        Ok((self.memory(threads) / holders as u64).saturating_mul(2))
    }

    fn prepare(&self, job: &Job) -> Result<Box<dyn Trial>> {
        Ok(Box::new(Prepared::new(self, job)?))
    }

    fn write_problem(&self, team: &Team, path: &Path) -> Result<()> {
        let (job, mut filaments) = (Job::alone(team), Filaments::new()?);
        self.start.fill(&job, &mut filaments)?;
        if matches!(self.start.source, Source::Model(..)) {
            filaments.make_elements(&job)?;
        }
        save(path, &filaments.elements)
    }
}
