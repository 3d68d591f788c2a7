//! One ensemble in one layout, as the harness runs it.

use anyhow::Result;
use itertools::iproduct;
use serde_json::json;

use super::check::check;
use crate::affinity::Team;
use crate::benchmarks::shared::locality::CacheModel;
use crate::data::memory::Census;
use crate::data::{Matrix, Untraced};
use crate::formats;
use crate::harness::{Assessment, Output, Trial};
use crate::kernels::locality::dirichlet::{Ensemble, Problem, Share, Storage};
use crate::record::{Fields, fields};
use crate::simd::Isa;

#[derive(Clone, Copy, PartialEq)]
pub enum Layout {
    Raw,
    UnknownMajor,
    PropertyMajor,
}

#[derive(Clone, Copy)]
pub struct Diffusion {
    pub variant: Layout,
    pub problem: Problem,
    pub cache: Option<CacheModel>,
}

pub struct Prepared<S> {
    workload: Diffusion,
    isa: Isa,
    ensemble: Ensemble<S>,
}

impl<S: Storage> Prepared<S> {
    pub fn boxed(team: &Team, isa: Isa, workload: Diffusion) -> Result<Box<dyn Trial>> {
        Ok(Box::new(Self { workload, isa, ensemble: Ensemble::new(team, isa, workload.problem)? }))
    }

    fn updates(&self) -> f64 {
        let Problem { particles, components, steps, .. } = self.workload.problem;
        particles as f64 * components as f64 * steps as f64
    }

    /// The mean and the variance over all particles of the first two components, one of each kind.
    fn moments(&self, team: &Team) -> Result<Fields> {
        let Problem { particles, components, .. } = self.workload.problem;
        let average = |component: usize, term: &(dyn Fn(f64) -> f64 + Sync)| -> Result<f64> {
            let sums =
                team.region_with(self.ensemble.shares(), |_, Share { particles, storage }| {
                    (0..particles.len()).map(|at| term(storage.value(at, component))).sum::<f64>()
                })?;
            Ok(sums.iter().sum::<f64>() / particles as f64)
        };
        let (mut means, mut variances) = (Vec::new(), Vec::new());
        for component in 0..components.min(2) {
            let mean = average(component, &|y| y)?;
            variances.push(average(component, &|y| (y - mean).powi(2))?);
            means.push(mean);
        }
        Ok(fields(json!({ "means": means, "variances": variances })))
    }
}

impl<S: Storage> Trial for Prepared<S> {
    fn reset(&mut self, team: &Team) -> Result<()> {
        Ok(self.ensemble.reset(team)?)
    }

    fn run(&mut self, team: &Team) -> Result<()> {
        Ok(self.ensemble.advance(team, &mut Untraced::each(team.threads()))?)
    }

    fn assess(&mut self, team: &Team, seconds: f64) -> Result<Assessment> {
        let (Diffusion { problem, cache, .. }, isa) = (self.workload, self.isa);
        let updates = self.updates();
        let mut metrics = fields(json!({ "updates": updates }));
        metrics.extend(self.moments(team)?);
        if let Some(cache) = cache {
            metrics.extend(cache.replay(
                |team| Ok(Ensemble::<S>::new(team, isa, Problem { steps: 1, ..problem })?),
                |ensemble, team, probes| ensemble.advance(team, probes),
            )?);
        }
        let check = check(team, isa, problem, self.ensemble.shares())?;
        Ok(Assessment::new(check, updates / seconds / 1e9, "Gupdate/s")
            .with_bytes(8.0 * self.updates())
            .with(metrics))
    }

    /// Each value is read from memory once a step; its write goes to the same cache line.
    fn list_pages(&self, census: &mut Census) {
        for (thread, share) in self.ensemble.shares().iter().enumerate() {
            census.own(thread, share.storage.stored());
        }
    }

    fn save(&self, output: Output) -> Result<()> {
        let Problem { particles, components, .. } = self.workload.problem;
        let mut matrix = Matrix::zeros(particles, components)?;
        for Share { particles, storage } in self.ensemble.shares() {
            for (local, component) in iproduct!(0..particles.len(), 0..components) {
                matrix[(particles.start + local, component)] = storage.value(local, component);
            }
        }
        formats::write_matrix(output.path, &matrix)
    }
}
