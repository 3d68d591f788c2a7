//! `manycore moldyn` and `manycore sph`, which differ only in their [`Physics`].

mod check;
mod moldyn;
mod sph;
#[cfg(test)]
mod tests;
mod trial;

use std::marker::PhantomData;

use anyhow::Result;
use clap::{ArgMatches, Args, Command, FromArgMatches};
use itertools::iproduct;

use super::locality::{CacheOption, variants};
use super::support::{distinct, sizes_or};
use crate::kernels::locality::moldyn::Moldyn;
use crate::kernels::locality::particles::{Cloud, System};
use crate::kernels::locality::sph::Sph;
use crate::kernels::shared::ordering::Strategy;
use crate::record::Fields;
use crate::suite::values::parse_positive;
use crate::suite::{Benchmark, Preset, Request, Scale, Study, Workload, check_case_count};
use trial::Run;

pub const MOLDYN: ParticleBenchmark<Moldyn> = ParticleBenchmark(PhantomData);
pub const SPH: ParticleBenchmark<Sph> = ParticleBenchmark(PhantomData);

pub struct ParticleBenchmark<S>(PhantomData<S>);

/// What the benchmark needs to know of a kernel.
pub trait Physics: System + 'static {
    const NAME: &str;
    const ABOUT: &str;
    const EXAMPLES: &str;
    const DEFAULT_SIZE: usize;
    const DT: f64;
    /// Those of a saved table.
    const COLUMNS: &[&str];

    fn variants() -> Vec<&'static str>;
    fn studies(preset: Preset, scale: Scale) -> Vec<Study>;

    /// With the unordered system that runs beside it.
    fn bytes_per_particle(strategy: Strategy) -> u64;

    /// Its own metrics, after this many steps.
    fn metrics(&self, steps: f64) -> Fields;

    /// The values of [`COLUMNS`](Self::COLUMNS) for the particle at `index`.
    fn row(&self, index: usize) -> Vec<f64>;
    fn position(&self, index: usize) -> [f64; 3];

    /// What the last pass found for a particle: its acceleration, and its density or zero.
    fn found(&self, index: usize) -> [f64; 4];

    /// The part of that which `source` should cause, by plain arithmetic; `None` out of range.
    fn effect(&self, target: usize, source: usize) -> Option<[f64; 4]>;
}

#[derive(Args)]
struct Options {
    /// Time steps; the particles are reordered in the first of every 20
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "20", value_parser = parse_positive)]
    steps: Vec<usize>,

    #[command(flatten)]
    cache: CacheOption,
}

impl<S: Physics> Benchmark for ParticleBenchmark<S> {
    fn name(&self) -> &'static str {
        S::NAME
    }

    fn variants(&self) -> Vec<&'static str> {
        S::variants()
    }

    fn describe(&self, command: Command) -> Command {
        Options::augment_args(command).about(S::ABOUT).after_help(S::EXAMPLES)
    }

    fn workloads(&self, request: &Request, matches: &ArgMatches) -> Result<Vec<Box<dyn Workload>>> {
        let options = Options::from_arg_matches(matches)?;
        let orders = variants::chosen(request, &options.cache)?;
        check_case_count(&[request.sizes.len(), orders.len(), options.steps.len()])?;
        let runs = iproduct!(sizes_or(request, S::DEFAULT_SIZE), options.steps, orders);
        Ok(distinct(runs.map(|(size, steps, orders)| {
            (Run { orders, cloud: Cloud::new(size, request.seed), steps }, PhantomData::<S>)
        })))
    }

    fn studies(&self, preset: Preset, scale: Scale) -> Vec<Study> {
        S::studies(preset, scale)
    }
}

/// From `source` to `target`, with the square of its length.
#[inline]
fn offset(target: [f64; 3], source: [f64; 3]) -> ([f64; 3], f64) {
    let [x, y, z] = [0, 1, 2].map(|axis| target[axis] - source[axis]);
    ([x, y, z], x * x + y * y + z * z)
}
