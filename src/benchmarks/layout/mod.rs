//! `manycore layout`: its options, and the workloads that they give.

mod check;
mod trial;

use anyhow::Result;
use clap::Args;
use itertools::iproduct;
use serde_json::{Value, json};

use super::shared::locality::{CacheModel, CacheOption, report};
use crate::data::{PropertyMajor, UnknownMajor, Unknowns};
use crate::distributed::Job;
use crate::harness::values::parse_positive;
use crate::harness::{Axis, Benchmark, Description, Preset, Request, Scale, Study, Trial};
use crate::kernels::locality::dirichlet::{MOST_COMPONENTS, Problem, Raw};
use trial::{Layout, Prepared};

pub use trial::Diffusion;

const DEFAULT_SIZE: usize = 40_000;
const EXAMPLES: &str = "\
Examples:
  manycore layout --variant all                          what the container and each order cost
  manycore layout --variant all --simulate-cache host    and the misses behind it
  manycore layout --components 2 --steps 4000 --save y.npy    a sample of Dirichlet(5, 2, 3)";

#[derive(Args)]
pub struct Options {
    /// The components of each particle, up to 200
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "100", value_parser = parse_components)]
    components: Vec<usize>,

    /// Time steps
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "100", value_parser = parse_positive)]
    steps: Vec<usize>,

    #[command(flatten)]
    cache: CacheOption,
}

fn parse_components(text: &str) -> Result<usize, String> {
    let components = Some(parse_positive(text)?).filter(|&count| count <= MOST_COMPONENTS);
    components.ok_or_else(|| {
        format!("the limit is {MOST_COMPONENTS}, since more make the time step unstable")
    })
}

impl Benchmark for Diffusion {
    type Options = Options;
    type Variant = Layout;

    fn describe() -> Description {
        let about = "Advance particles of many components, stored by particle or by component";
        Description {
            examples: EXAMPLES,
            profile: report::PROFILE,
            ..Description::new("layout", about)
        }
    }

    fn variants() -> Vec<(&'static str, Layout)> {
        vec![
            ("raw", Layout::Raw),
            ("unknown-major", Layout::UnknownMajor),
            ("property-major", Layout::PropertyMajor),
        ]
    }

    fn workloads(options: Options, request: &Request<Layout>) -> Result<Vec<Self>> {
        let Options { components, steps, cache } = options;
        let (sizes, caches, variants) =
            (request.sizes_or(DEFAULT_SIZE), cache.models()?, &request.variants);
        let combinations = iproduct!(sizes, components, steps, caches, variants);
        Ok(Vec::from_iter(combinations.map(|(particles, components, steps, cache, &variant)| {
            let problem = Problem { particles, components, steps, seed: request.seed };
            Diffusion { variant, problem, cache }
        })))
    }

    fn studies(preset: Preset, scale: Scale) -> Vec<Study> {
        if preset != Preset::Full {
            return Vec::new();
        }
        // A particle takes 800 bytes, and three variants with two copies each have to fit together.
        let past_caches = (4 * scale.cache / 800).min(scale.memory / 10_000).max(1);
        vec![
            Axis::Threads.study("--variant all"),
            Axis::Fixed.study(format!("--size {past_caches} --steps 20 --variant all")),
        ]
    }

    fn variant(&self) -> Layout {
        self.variant
    }

    fn params(&self) -> Value {
        let Problem { particles, components, steps, .. } = self.problem;
        json!({
            "size": particles,
            "components": components,
            "steps": steps,
            "simulate_cache": self.cache.map(CacheModel::name),
        })
    }

    fn memory(&self, threads: usize) -> u64 {
        let Problem { particles, components, .. } = self.problem;
        // A share is padded by two cache lines for each component, and to huge pages if it is large.
        let share = 8.0 * components as f64 * (particles.div_ceil(threads) as f64 + 16.0);
        let padding = crate::data::memory::padding(share as u64) as f64;
        // The second copy is for `--save` or for the simulation, which do not overlap.
        (threads as f64 * (2.0 * share + padding)) as u64
    }

    fn prepare(&self, job: &Job) -> Result<Box<dyn Trial>> {
        let prepare = match self.variant {
            Layout::Raw => Prepared::<Raw>::boxed,
            Layout::UnknownMajor => Prepared::<Unknowns<UnknownMajor>>::boxed,
            Layout::PropertyMajor => Prepared::<Unknowns<PropertyMajor>>::boxed,
        };
        prepare(job.team, job.isa, *self)
    }
}
