//! One simulation, as the suite runs it.

use std::cell::OnceCell;
use std::path::PathBuf;
use std::rc::Rc;

use anyhow::{Context, Result, ensure};
use serde_json::json;

use super::Start;
use super::check::{check, remedy};
use super::metrics::{Totals, picture};
use crate::affinity::Team;
use crate::benchmarks::ledger::Ledger;
use crate::benchmarks::locality::CacheModel;
use crate::data::Body;
use crate::data::memory::Census;
use crate::distributed::Ranks;
use crate::distributed::nbody::System;
use crate::formats;
use crate::kernels::nbody::{Precision, Settings, Simulation, Walk};
use crate::kernels::shared::cache::Pass;
use crate::record::{Fields, fields};
use crate::simd::Isa;
use crate::suite::{Assessment, Output, Trial, Workload};

pub const SAVE_ACCELERATIONS: &str = "--save-accelerations";
/// The input, the state, the keys, the tree, and a copy to save.
pub const BYTES_PER_BODY: u64 = 300;
/// The same, with the messages of the first migration, and room for more than an equal share.
const BYTES_PER_SHARED_BODY: u64 = 600;
/// The message, its copies, the keys and the tree.
const BYTES_PER_IMPORT: u64 = 200;
/// Below this θ, a rank may import most of the system.
const WIDE_IMPORTS_THETA: f64 = 0.1;
/// Three subtractions, six multiply-adds, three multiplications and a reciprocal square root.
const FLOPS_PER_INTERACTION: f64 = 19.0;
/// A step reads or writes a body's 32-byte parts about this many times.
const PASSES_PER_STEP: f64 = 20.0;

#[derive(Clone)]
pub struct Run {
    pub name: &'static str,
    pub start: Rc<Start>,
    /// Computed by the first case that has these bodies and this softening.
    pub initial: Rc<OnceCell<Totals>>,
    pub steps: usize,
    pub dt: f64,
    pub settings: Settings,
    pub check_bodies: Option<usize>,
    pub cache: Option<CacheModel>,
    pub accelerations: Option<PathBuf>,
}

impl Workload for Run {
    fn variant(&self) -> &'static str {
        self.name
    }

    fn params(&self) -> Fields {
        let Settings { theta, accuracy, softening, gravity, walk, precision, sorted, .. } =
            self.settings;
        let mut params = fields(json!({
            "size": self.start.count,
            "input": self.start.name,
            "steps": self.steps,
            "dt": (self.steps > 0).then_some(self.dt),
            "softening": softening,
            "gravity": gravity,
            "theta": accuracy.is_none().then_some(theta),
            "accuracy": accuracy,
            "walk": match walk {
                Walk::Group => "group",
                Walk::Body => "body",
                Walk::Tiled => "tiled",
                Walk::Pool { .. } => "pool",
            },
            "precision": if precision == Precision::Mixed { "mixed" } else { "f64" },
            "sort": (!sorted).then_some("off"),
        }));
        if let Walk::Pool { size, window } = walk {
            params.extend(fields(json!({"pool_size": size, "pool_window": window})));
        }
        params.extend(self.cache.map(|cache| cache.param()));
        params.retain(|_, value| !value.is_null());
        params
    }

    fn memory(&self, _threads: usize) -> u64 {
        let simulations = if self.cache.is_some() { 2 } else { 1 };
        let per_body = BYTES_PER_BODY + self.settings.moment_bytes_per_body();
        (self.start.count as u64).saturating_mul(simulations * per_body)
    }

    fn outputs(&self) -> Vec<Output<'_>> {
        Vec::from_iter(
            self.accelerations.as_deref().map(|path| Output { option: SAVE_ACCELERATIONS, path }),
        )
    }

    fn prepare(&self, team: &Team, isa: Isa) -> Result<Box<dyn Trial>> {
        self.prepare_across(&Ranks::default(), team, isa)
    }

    fn rank_memory(&self, ranks: usize, _threads: usize) -> Result<u64> {
        ensure!(self.cache.is_none(), "--simulate-cache models one process");
        let (count, own) = (self.start.count as u64, self.start.count.div_ceil(ranks) as u64);
        let imports = if self.settings.theta < WIDE_IMPORTS_THETA { count } else { own / 2 };
        let moments = self.settings.moment_bytes_per_body();
        Ok(own
            .saturating_mul(BYTES_PER_SHARED_BODY + moments)
            .saturating_add(imports.saturating_mul(BYTES_PER_IMPORT + moments)))
    }

    fn prepare_across(&self, ranks: &Ranks, team: &Team, isa: Isa) -> Result<Box<dyn Trial>> {
        let bodies = self.start.bodies(ranks, team)?;
        let mut system =
            System::new(ranks, team, &bodies, &Settings { isa, ..self.settings.clone() })?;
        // This sizes and touches the tree's buffers.
        system.evaluate(team).with_context(|| self.start.name.clone())?;
        let initial = match self.initial.get() {
            Some(&totals) => totals,
            None => Totals::of(team, &mut system)?,
        };
        self.initial.get_or_init(|| initial);
        Ok(Box::new(Prepared {
            run: self.clone(),
            bodies,
            initial,
            system,
            ledger: Ledger::default(),
        }))
    }
}

struct Prepared {
    run: Run,
    /// Those that this rank starts from.
    bodies: Rc<Vec<Body>>,
    initial: Totals,
    system: System,
    ledger: Ledger,
}

impl Trial for Prepared {
    fn reset(&mut self, team: &Team) -> Result<()> {
        self.ledger = Ledger::default();
        self.system.restart(team, &self.bodies)
    }

    fn run(&mut self, team: &Team) -> Result<()> {
        self.ledger.add(0, self.system.evaluate(team)?);
        for step in 1..=self.run.steps {
            self.ledger.add(step, self.system.step(team, self.run.dt)?);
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
            (count as f64 * (*steps as f64 + 1.0), self.ledger.interactions(ranks) as f64);
        let mut metrics = fields(json!({
            "bodies": count,
            "series_order": settings.order(),
            "force_error": errors.rms,
            "worst_force_error": errors.worst,
            "interactions_per_second": interactions / seconds,
            "flops": FLOPS_PER_INTERACTION * interactions,
            "bytes": self.bytes_moved(),
            "flop_precision": if settings.precision == Precision::Mixed { "f32" } else { "f64" },
        }));
        metrics.extend(totals.metrics(&self.initial));
        metrics.extend(self.ledger.metrics(ranks));
        if let Some(cache) = self.run.cache {
            let build = |team: &Team| {
                let mut simulation = Simulation::new(team, &self.bodies, local.settings())?;
                simulation.build(team)?;
                Ok(simulation)
            };
            metrics.extend(cache.replay(build, Simulation::pass)?);
        }
        metrics.insert("sample_positions".into(), json!(picture(&self.system)));
        Ok(Assessment {
            check: errors.check,
            rate: (evaluated / seconds / 1e6, "Mbody/s"),
            metrics,
            warnings: Vec::from_iter((!errors.check.passed).then(|| remedy(&errors, settings))),
            unconverged: None,
        })
    }

    fn bytes_moved(&self) -> f64 {
        32.0 * PASSES_PER_STEP * self.run.start.count as f64 * (self.run.steps as f64 + 1.0)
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
