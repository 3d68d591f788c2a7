//! One simulation, as the suite runs it.

use std::cell::OnceCell;
use std::path::PathBuf;
use std::rc::Rc;

use anyhow::{Context, Result};
use serde_json::json;

use super::Start;
use super::check::check;
use super::metrics::{Ledger, Totals, picture};
use crate::affinity::Team;
use crate::data::Body;
use crate::formats;
use crate::kernels::Isa;
use crate::kernels::nbody::{Precision, Settings, Simulation, Walk};
use crate::suite::{Assessment, Fields, Output, Trial, Workload, fields};

const SAVE_ACCELERATIONS: &str = "--save-accelerations";
/// The input, the state, the keys, the tree, and a copy to save.
const BYTES_PER_BODY: u64 = 300;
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
    pub accelerations: Option<PathBuf>,
}

impl Workload for Run {
    fn variant(&self) -> &'static str {
        self.name
    }

    fn params(&self) -> Fields {
        let Settings { theta, softening, gravity, walk, precision, sorted, .. } = self.settings;
        let mut params = fields(json!({
            "size": self.start.count,
            "input": self.start.name,
            "steps": self.steps,
            "dt": (self.steps > 0).then_some(self.dt),
            "softening": softening,
            "gravity": gravity,
            "theta": theta,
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
        params.retain(|_, value| !value.is_null());
        params
    }

    fn memory(&self, _threads: usize) -> u64 {
        (self.start.count as u64).saturating_mul(BYTES_PER_BODY)
    }

    fn outputs(&self) -> Vec<Output<'_>> {
        Vec::from_iter(
            self.accelerations.as_deref().map(|path| Output { option: SAVE_ACCELERATIONS, path }),
        )
    }

    fn prepare(&self, team: &Team, isa: Isa) -> Result<Box<dyn Trial>> {
        let bodies = self.start.bodies(team)?;
        let mut simulation =
            Simulation::new(team, &bodies, &Settings { isa, ..self.settings.clone() })?;
        // This sizes and touches the tree's buffers.
        simulation.evaluate(team).with_context(|| self.start.name.clone())?;
        let initial = match self.initial.get() {
            Some(&totals) => totals,
            None => Totals::of(team, &mut simulation, bodies.len())?,
        };
        self.initial.get_or_init(|| initial);
        Ok(Box::new(Prepared {
            run: self.clone(),
            bodies,
            initial,
            simulation,
            ledger: Ledger::default(),
        }))
    }
}

struct Prepared {
    run: Run,
    bodies: Rc<Vec<Body>>,
    initial: Totals,
    simulation: Simulation,
    ledger: Ledger,
}

impl Trial for Prepared {
    fn reset(&mut self, team: &Team) -> Result<()> {
        self.ledger = Ledger::default();
        Ok(self.simulation.restart(team, &self.bodies, 0)?)
    }

    fn run(&mut self, team: &Team) -> Result<()> {
        self.ledger.add(0, self.simulation.evaluate(team)?);
        for step in 1..=self.run.steps {
            self.ledger.add(step, self.simulation.step(team, self.run.dt)?);
        }
        Ok(())
    }

    fn assess(&mut self, team: &Team, seconds: f64) -> Result<Assessment> {
        let (Run { steps, settings, check_bodies, .. }, count) = (&self.run, self.bodies.len());
        let totals =
            if *steps == 0 { self.initial } else { Totals::of(team, &mut self.simulation, count)? };
        let simulation = &self.simulation;
        let check =
            check(team, &self.bodies, |place| simulation.stored(place), settings, *check_bodies)?;
        let (evaluated, interactions) =
            (count as f64 * (*steps as f64 + 1.0), self.ledger.interactions as f64);
        let mut metrics = fields(json!({
            "bodies": count,
            "force_error": check.error,
            "interactions_per_second": interactions / seconds,
            "flops": FLOPS_PER_INTERACTION * interactions,
            "bytes": 32.0 * PASSES_PER_STEP * evaluated,
            "flop_precision": if settings.precision == Precision::Mixed { "f32" } else { "f64" },
        }));
        metrics.extend(totals.metrics(&self.initial));
        metrics.extend(self.ledger.metrics());
        metrics.insert("sample_positions".into(), json!(picture(simulation, count)));
        Ok(Assessment {
            check,
            rate: (evaluated / seconds / 1e6, "Mbody/s"),
            metrics,
            warnings: Vec::new(),
            unconverged: None,
        })
    }

    fn save(&self, output: Output) -> Result<()> {
        match output.option {
            SAVE_ACCELERATIONS => formats::write_table(
                output.path,
                &["ax", "ay", "az"],
                self.simulation.accelerations().as_flattened(),
            ),
            _ => formats::write_bodies(output.path, &self.simulation.bodies()),
        }
    }
}
