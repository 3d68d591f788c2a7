//! `manycore vortex`: its options, and the workloads that they give.

mod check;
mod trial;

use std::path::{Path, PathBuf};
use std::rc::Rc;

use anyhow::{Result, ensure};
use clap::{ArgMatches, Args, Command, FromArgMatches};
use itertools::iproduct;

use super::ledger::BALANCERS;
use super::support::{announce, distinct, parse_real, refuse_size, sizes_or, spelling};
use crate::affinity::Team;
use crate::applications::vortex::{DEFAULT_THETA, Element, Filaments, Model};
use crate::distributed::Job;
use crate::formats;
use crate::suite::values::parse_count;
use crate::suite::{Axis, Benchmark, Preset, Request, Scale, Study, Workload, check_case_count};
use trial::Run;

const DEFAULT_SIZE: usize = 100_000;
const DEFAULT_STEPS: usize = 4;
const COLUMNS: [&str; 6] = ["x", "y", "z", "ax", "ay", "az"];
/// The fourth powers of larger values, which the opening rule takes, could overflow.
const LARGEST_VALUE: f64 = 1e30;
const EXAMPLES: &str = "\
Examples:
  manycore vortex --model tangle --size 1M --variant all --threads sweep
  manycore vortex --size 1000 --core 0.1 --steps 300                two rings leapfrog
  manycore vortex --elements wake.csv --steps 0 --save-velocities u.npy";

pub struct VortexBenchmark;

#[derive(Args)]
struct Options {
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

    /// The accuracy, up to 1: smaller is more exact, and 0 sums all pairs
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_values_t = [DEFAULT_THETA], value_parser = parse_real)]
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

/// What several cases start from.
struct Start {
    name: String,
    size: usize,
    source: Source,
}

enum Source {
    Model(Model, u64),
    File(Vec<[f64; 6]>),
}

impl Start {
    /// Gives this rank its share of the filaments, or else of the elements.
    fn fill(&self, job: &Job, filaments: &mut Filaments) -> crate::Result<()> {
        match &self.source {
            Source::Model(model, seed) => {
                model.generate(job, self.size, *seed, &mut filaments.nodes)
            }
            Source::File(rows) => {
                let rows = &rows[job.share(rows.len())];
                filaments.elements.refill(job.team(), rows.len(), |at| {
                    let [position, strength] = bytemuck::cast(rows[at]);
                    Element { position, strength, target: position }
                })
            }
        }
    }
}

impl Options {
    fn starts(&self, request: &Request) -> Result<Vec<Start>> {
        let Some(path) = &self.elements else {
            let start = |(&model, size): (&Model, _)| {
                model.filaments(size)?;
                Ok(Start {
                    name: spelling(model),
                    size,
                    source: Source::Model(model, request.seed),
                })
            };
            return iproduct!(&self.model, sizes_or(request, DEFAULT_SIZE)).map(start).collect();
        };
        refuse_size(request, "--elements")?;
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

impl Benchmark for VortexBenchmark {
    fn name(&self) -> &'static str {
        "vortex"
    }

    fn variants(&self) -> Vec<&'static str> {
        BALANCERS.into()
    }

    fn describe(&self, command: Command) -> Command {
        Options::augment_args(command)
            .about("Move vortex filaments with the velocity that they induce, on the tree")
            .after_help(EXAMPLES)
    }

    fn workloads(&self, request: &Request, matches: &ArgMatches) -> Result<Vec<Box<dyn Workload>>> {
        let mut options = Options::from_arg_matches(matches)?;
        if options.steps.is_empty() {
            options.steps.push(if options.elements.is_some() { 0 } else { DEFAULT_STEPS });
        }
        let (Options { model, core, theta, steps, dt, save_velocities, .. }, variants) =
            (&options, &request.variants);
        ensure!(
            core.iter().all(|core| (0.0..=LARGEST_VALUE).contains(core)),
            "--core must be from 0 to {LARGEST_VALUE:e}"
        );
        ensure!(
            theta.iter().all(|theta| (0.0..=1.0).contains(theta)),
            "--theta must be from 0 to 1"
        );
        check_case_count(&[
            request.sizes.len(),
            model.len(),
            core.len(),
            theta.len(),
            steps.len(),
            dt.len(),
            variants.len(),
        ])?;
        let runs = iproduct!(
            options.starts(request)?.into_iter().map(Rc::new),
            core,
            theta,
            steps,
            dt,
            variants
        );
        Ok(distinct(runs.map(|(start, &core, &theta, &steps, &dt, &name)| Run {
            name,
            start,
            core,
            theta,
            steps,
            dt,
            velocities: save_velocities.clone(),
        })))
    }

    fn studies(&self, preset: Preset, scale: Scale) -> Vec<Study> {
        if preset != Preset::Full {
            return Vec::new();
        }
        let size = (100_000 * scale.cores.isqrt()).min((scale.memory / 8192) as usize);
        vec![
            Axis::Threads.study(format!("--model tangle --size {size} --steps 1 --variant all")),
            Axis::Affinity.study(format!("--model tangle --size {size} --steps 1")),
            Axis::Fixed.study("--size 1000 --core 0.1 --steps 300"),
        ]
    }

    fn can_go_unnamed(&self) -> bool {
        false
    }

    fn generate(
        &self,
        team: &Team,
        request: &Request,
        matches: &ArgMatches,
        path: &Path,
    ) -> Result<()> {
        let starts = Options::from_arg_matches(matches)?.starts(request)?;
        ensure!(starts.len() == 1, "a file holds one system, so --model takes one value");
        let (job, mut filaments) = (Job::alone(team), Filaments::new()?);
        starts[0].fill(&job, &mut filaments)?;
        if matches!(starts[0].source, Source::Model(..)) {
            filaments.make_elements(&job)?;
        }
        save(path, &filaments.elements)
    }
}

fn save(path: &Path, elements: &[Element]) -> Result<()> {
    let values = elements.iter().flat_map(|element| [element.position, element.strength]).flatten();
    formats::write_table(path, &COLUMNS, &Vec::from_iter(values))
}
