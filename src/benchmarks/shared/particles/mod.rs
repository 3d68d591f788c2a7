//! A benchmark of particles in some orders, for any [`Physics`].

mod check;
mod physics;
#[cfg(test)]
mod tests;
mod trial;

use std::marker::PhantomData;

use anyhow::Result;
use clap::Args;
use itertools::iproduct;
use serde_json::{Value, json};

use super::locality::{CacheModel, CacheOption, variants};
use crate::distributed::Job;
use crate::harness::values::parse_positive;
use crate::harness::{Benchmark, Description, Effort, Pace, Preset, Request, Scale, Study, Trial};
use crate::kernels::locality::particles::Cloud;
use trial::{Prepared, Run};

pub use physics::{Physics, offset};

/// A workload of the kernel `S`.
pub struct Particles<S>(Run, PhantomData<S>);

#[derive(Args)]
pub struct Options {
    /// Time steps; the particles are reordered in the first of every 20
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "20", value_parser = parse_positive)]
    steps: Vec<usize>,

    #[command(flatten)]
    cache: CacheOption,
}

impl<S: Physics> Benchmark for Particles<S> {
    type Options = Options;
    type Variant = &'static str;

    fn describe() -> Description {
        S::DESCRIPTION
    }

    fn variants() -> Vec<(&'static str, &'static str)> {
        S::variants()
    }

    fn workloads(options: Options, request: &Request<&'static str>) -> Result<Vec<Self>> {
        let orders = variants::chosen(request, &options.cache)?;
        let runs = iproduct!(request.sizes_or(S::DEFAULT_SIZE), options.steps, orders);
        Ok(Vec::from_iter(runs.map(|(size, steps, orders)| {
            Self(Run { orders, cloud: Cloud::new(size, request.seed), steps }, PhantomData)
        })))
    }

    fn studies(preset: Preset, scale: Scale) -> Vec<Study> {
        S::studies(preset, scale)
    }

    fn variant(&self) -> &'static str {
        self.0.orders.name
    }

    fn params(&self) -> Value {
        let Run { orders, cloud, steps } = self.0;
        json!({"size": cloud.len, "steps": steps, "simulate_cache": orders.cache.map(CacheModel::name)})
    }

    fn memory(&self, _threads: usize) -> u64 {
        (self.0.cloud.len as u64).saturating_mul(S::bytes_per_particle(self.0.orders.strategy))
    }

    fn effort(&self, pace: Pace) -> Option<Effort> {
        S::effort(self.0.cloud.len as f64, self.0.steps as f64, pace)
    }

    fn prepare(&self, job: &Job) -> Result<Box<dyn Trial>> {
        let system = S::new(job.team, self.0.cloud, self.0.orders.strategy, job.isa)?;
        Ok(Box::new(Prepared { run: self.0, system }))
    }
}
