//! One simulation in one pair of orders, as the suite runs it.

use std::marker::PhantomData;

use anyhow::Result;
use itertools::Itertools;
use serde_json::json;

use super::Physics;
use super::check::check;
use crate::affinity::Team;
use crate::benchmarks::locality::{Orders, scattered};
use crate::data::memory::Census;
use crate::formats;
use crate::kernels::locality::particles::Cloud;
use crate::kernels::shared::ordering::{ComputationOrder, DataOrder};
use crate::record::{Fields, fields};
use crate::simd::Isa;
use crate::suite::{Assessment, Output, Trial, Workload};

#[derive(Clone, Copy)]
pub struct Run {
    pub orders: Orders,
    pub cloud: Cloud,
    pub steps: usize,
}

impl<S: Physics> Workload for (Run, PhantomData<S>) {
    fn variant(&self) -> &'static str {
        self.0.orders.name
    }

    fn params(&self) -> Fields {
        let Run { orders, cloud, steps } = self.0;
        let mut params = fields(json!({"size": cloud.len, "steps": steps}));
        params.extend(orders.cache.map(|cache| cache.param()));
        params
    }

    fn memory(&self, _threads: usize) -> u64 {
        (self.0.cloud.len as u64).saturating_mul(S::bytes_per_particle(self.0.orders.strategy))
    }

    fn prepare(&self, team: &Team, isa: Isa) -> Result<Box<dyn Trial>> {
        let run = self.0;
        Ok(Box::new(Prepared { run, system: S::new(team, run.cloud, run.orders.strategy, isa)? }))
    }
}

struct Prepared<S> {
    run: Run,
    system: S,
}

impl<S: Physics> Trial for Prepared<S> {
    fn reset(&mut self, team: &Team) -> Result<()> {
        Ok(self.system.restart(team)?)
    }

    fn run(&mut self, team: &Team) -> Result<()> {
        let (steps, system) = (self.run.steps, &mut self.system);
        Ok(team.lead(|| (0..steps).try_for_each(|_| system.step(team)))?)
    }

    fn assess(&mut self, team: &Team, seconds: f64) -> Result<Assessment> {
        let (Run { orders, cloud, steps }, system) = (self.run, &self.system);
        let (arrangement, pairs) = (system.arrangement(), system.pairs());
        let check =
            check(team, (system, cloud, steps), &arrangement.ids, |index| system.found(index))?;
        let mut metrics = fields(json!({"pairs": pairs}));
        metrics.extend(system.metrics(steps as f64));
        let is_shuffled = matches!(orders.strategy.data, DataOrder::None | DataOrder::Random(_));
        if is_shuffled && orders.strategy.computation == ComputationOrder::None {
            let records = S::COLUMNS.len() * size_of::<f64>() * cloud.len;
            metrics.extend(scattered(pairs as f64 * steps as f64, records as f64));
        }

        let (isa, reordering) = (arrangement.isa, arrangement.reordering);
        let build = |team: &Team, strategy| {
            let mut system = S::new(team, cloud, strategy, isa)?;
            system.step(team).map(|()| system)
        };
        metrics.extend(orders.payoff(team, &mut self.system, reordering, build)?);
        Ok(Assessment::new(
            check,
            (pairs as f64 * steps as f64 / seconds / 1e6, "Mpair/s"),
            metrics,
        ))
    }

    fn bytes_moved(&self) -> f64 {
        self.system.metrics(self.run.steps as f64)["bytes"].as_f64().unwrap_or(0.0)
    }

    fn list_pages(&self, census: &mut Census) {
        self.system.list_pages(census);
    }

    fn save(&self, output: Output) -> Result<()> {
        formats::write_table(output.path, S::COLUMNS, &table(&self.system))
    }
}

/// Every particle's row, in the input's order.
pub fn table(system: &impl Physics) -> Vec<f64> {
    let ids = &system.arrangement().ids[..];
    let indices = (0..ids.len()).sorted_unstable_by_key(|&index| ids[index]);
    indices.flat_map(|index| system.row(index)).collect()
}
