//! One simulation in one pair of orders, as the harness runs it.

use anyhow::Result;
use itertools::Itertools;
use serde_json::json;

use super::Physics;
use super::check::check;
use crate::affinity::Team;
use crate::benchmarks::shared::locality::{Orders, scattered};
use crate::data::memory::Census;
use crate::formats;
use crate::harness::{Assessment, Output, Trial};
use crate::kernels::locality::particles::Cloud;
use crate::kernels::ordering::{ComputationOrder, DataOrder};
use crate::record::fields;
use crate::record::metrics::FlopPrecision;

#[derive(Clone, Copy)]
pub struct Run {
    pub orders: Orders,
    pub cloud: Cloud,
    pub steps: usize,
}

pub struct Prepared<S> {
    pub run: Run,
    pub system: S,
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
        metrics.extend(system.metrics());
        let [flops, bytes] = system.work().map(|work| work * steps as f64);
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
        Ok(Assessment::new(check, pairs as f64 * steps as f64 / seconds / 1e6, "Mpair/s")
            .with_flops(flops, FlopPrecision::F64)
            .with_bytes(bytes)
            .with(metrics))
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
