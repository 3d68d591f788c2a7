//! One simulation, as the harness runs it.

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use anyhow::{Context, Result};
use serde_json::json;

use super::Start;
use super::check::{check, remedy};
use super::metrics::{FORCE_ERROR, SAMPLE_POSITIONS, Totals, picture};
use crate::affinity::Team;
use crate::benchmarks::shared::locality::CacheModel;
use crate::benchmarks::shared::tree::costs::{CostLog, flop_precision};
use crate::data::Body;
use crate::data::memory::Census;
use crate::distributed::Job;
use crate::distributed::nbody::System;
use crate::formats;
use crate::harness::{Assessment, Output, Trial};
use crate::kernels::cache::Pass;
use crate::kernels::nbody::{Settings, Simulation};
use crate::record::Fields;

pub const SAVE_ACCELERATIONS: &str = "--save-accelerations";
/// The input, the state, the keys, the tree, and a copy to save.
pub const BYTES_PER_BODY: u64 = 300;
/// Three subtractions, six multiply-adds, three multiplications and a reciprocal square root.
const FLOPS_PER_INTERACTION: f64 = 19.0;
/// A step reads or writes a body's 32-byte parts about this many times.
const PASSES_PER_STEP: f64 = 20.0;

#[derive(Clone)]
pub struct Run {
    pub start: Arc<Start>,
    /// Computed by the first case that has these bodies and this softening.
    pub initial: Arc<OnceLock<Totals>>,
    pub steps: usize,
    pub dt: f64,
    pub settings: Settings,
    pub check_bodies: Option<usize>,
    pub cache: Option<CacheModel>,
    pub accelerations: Option<PathBuf>,
}

pub struct Prepared {
    run: Run,
    /// Those that this rank starts from.
    bodies: Arc<Vec<Body>>,
    initial: Totals,
    system: System,
    costs: CostLog,
}

impl Prepared {
    pub fn new(run: &Run, job: &Job) -> Result<Self> {
        let (ranks, team, isa) = (&job.ranks, job.team, job.isa);
        let bodies = run.start.bodies(ranks, team)?;
        let mut system =
            System::new(ranks, team, &bodies, &Settings { isa, ..run.settings.clone() })?;
        // This sizes and touches the tree's buffers.
        system.evaluate(team).with_context(|| run.start.name.clone())?;
        let initial = match run.initial.get() {
            Some(&totals) => totals,
            None => Totals::of(team, &mut system)?,
        };
        run.initial.get_or_init(|| initial);
        Ok(Self { run: run.clone(), bodies, initial, system, costs: CostLog::default() })
    }
}

impl Trial for Prepared {
    fn reset(&mut self, team: &Team) -> Result<()> {
        self.costs = CostLog::default();
        self.system.restart(team, &self.bodies)
    }

    fn run(&mut self, team: &Team) -> Result<()> {
        self.costs.add(0, self.system.evaluate(team)?);
        for step in 1..=self.run.steps {
            self.costs.add(step, self.system.step(team, self.run.dt)?);
        }
        Ok(())
    }

    fn assess(&mut self, team: &Team, seconds: f64) -> Result<Assessment> {
        let (Run { steps, settings, check_bodies, .. }, count) = (&self.run, self.run.start.count);
        let totals = if *steps == 0 { self.initial } else { Totals::of(team, &mut self.system)? };
        let (ranks, local) = (self.system.ranks(), self.system.local());
        let stored = (local.len(), |place| local.stored(place));
        let errors = check(ranks, team, &self.bodies, stored, settings, *check_bodies)?;
        let (evaluated, interactions) =
            (count as f64 * (*steps as f64 + 1.0), self.costs.interactions(ranks) as f64);
        let mut metrics = Fields::from_iter([
            ("bodies".into(), json!(count)),
            ("series_order".into(), json!(settings.order())),
            FORCE_ERROR.is(errors.rms),
            ("worst_force_error".into(), json!(errors.worst)),
            ("interactions_per_second".into(), json!(interactions / seconds)),
        ]);
        metrics.extend(totals.metrics(&self.initial));
        metrics.extend(self.costs.metrics(ranks));
        if let Some(cache) = self.run.cache {
            let build = |team: &Team| {
                let mut simulation = Simulation::new(team, &self.bodies, local.settings())?;
                simulation.build(team)?;
                Ok(simulation)
            };
            metrics.extend(cache.replay(build, Simulation::pass)?);
        }
        Ok(Assessment::new(errors.check, evaluated / seconds / 1e6, "Mbody/s")
            .with_flops(FLOPS_PER_INTERACTION * interactions, flop_precision(settings.precision))
            .with_bytes(
                32.0 * PASSES_PER_STEP
                    * self.run.start.count as f64
                    * (self.run.steps as f64 + 1.0),
            )
            .with(metrics)
            .with([SAMPLE_POSITIONS.is(picture(&self.system))])
            .warning((!errors.check.passed).then(|| remedy(&errors, settings))))
    }

    fn list_pages(&self, census: &mut Census) {
        self.system.local().list_pages(census);
    }

    fn save(&self, output: Output) -> Result<()> {
        let written = match output.option {
            SAVE_ACCELERATIONS => {
                self.system.collect(|_, acceleration| acceleration)?.map(|rows| {
                    formats::write_table(output.path, &["ax", "ay", "az"], rows.as_flattened())
                })
            }
            _ => self
                .system
                .collect(|body, _| body)?
                .map(|bodies| formats::write_bodies(output.path, &bodies)),
        };
        written.unwrap_or(Ok(()))
    }
}
