//! `manycore layout`: its options, and the workloads that they give.

mod check;
mod trial;

use anyhow::Result;
use clap::{ArgMatches, Args, Command, FromArgMatches};
use itertools::iproduct;

use super::locality::CacheOption;
use super::support::{distinct, sizes_or};
use crate::kernels::locality::dirichlet::{MOST_COMPONENTS, Problem};
use crate::suite::values::parse_positive;
use crate::suite::{Axis, Benchmark, Preset, Request, Scale, Study, Workload, check_case_count};
use trial::Diffusion;

const DEFAULT_SIZE: usize = 40_000;
const EXAMPLES: &str = "\
Examples:
  manycore layout --variant all                          what the container and each order cost
  manycore layout --variant all --simulate-cache host    and the misses behind it
  manycore layout --components 2 --steps 4000 --save y.npy    a sample of Dirichlet(5, 2, 3)";

pub struct LayoutBenchmark;

#[derive(Args)]
struct Options {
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

impl Benchmark for LayoutBenchmark {
    fn name(&self) -> &'static str {
        "layout"
    }

    fn variants(&self) -> Vec<&'static str> {
        vec!["raw", "unknown-major", "property-major"]
    }

    fn describe(&self, command: Command) -> Command {
        Options::augment_args(command)
            .about("Advance particles of many components, stored by particle or by component")
            .after_help(EXAMPLES)
    }

    fn workloads(&self, request: &Request, matches: &ArgMatches) -> Result<Vec<Box<dyn Workload>>> {
        let Options { components, steps, cache } = Options::from_arg_matches(matches)?;
        let (sizes, caches, variants) =
            (sizes_or(request, DEFAULT_SIZE), cache.models()?, &request.variants);
        check_case_count(&[
            sizes.len(),
            components.len(),
            steps.len(),
            caches.len(),
            variants.len(),
        ])?;
        let combinations = iproduct!(sizes, components, steps, caches, variants);
        Ok(distinct(combinations.map(|(particles, components, steps, cache, &variant)| {
            let problem = Problem { particles, components, steps, seed: request.seed };
            Diffusion { variant, problem, cache }
        })))
    }

    fn studies(&self, preset: Preset, scale: Scale) -> Vec<Study> {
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
}
