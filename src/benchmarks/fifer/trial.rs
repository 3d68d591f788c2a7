//! One machine's walk of one tree, and its check against the `body` walk.

use std::path::PathBuf;
use std::rc::Rc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use serde_json::{Value, json};

use crate::affinity::Team;
use crate::benchmarks::barnes_hut::{BYTES_PER_BODY, SAVE_ACCELERATIONS, Start};
use crate::distributed::Ranks;
use crate::formats;
use crate::kernels::nbody::fifer::{
    ACTIVITIES, Counts, Design, Gravity, LINE_BYTES, Machine, Model,
};
use crate::kernels::nbody::{Settings, Simulation};
use crate::record::{Check, Fields, fields};
use crate::simd::Isa;
use crate::suite::{Assessment, Output, Trial, Workload, note};

/// A state in a pool, and its entries in the queues.
const BYTES_PER_STATE: u64 = 250;
const CYCLES_AT_ONCE: u64 = 1 << 16;
const BETWEEN_NOTES: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub struct Run {
    pub name: &'static str,
    pub start: Rc<Start>,
    pub settings: Settings,
    pub machine: Machine,
    /// The assumptions that the user gave.
    pub changed: Fields,
    pub accelerations: Option<PathBuf>,
}

impl Workload for Run {
    fn variant(&self) -> &'static str {
        self.name
    }

    fn params(&self) -> Fields {
        let mut params = fields(json!({
            "size": self.start.count,
            "input": self.start.name,
            "softening": self.settings.softening,
            "theta": self.settings.theta,
            "units": self.machine.units,
        }));
        params.extend(fields(match self.machine.design {
            Design::Cores(core) => json!({"hardware_threads": core.hardware_threads}),
            Design::Elements(element) => json!({
                "pool_size": element.pool_size,
                "sorter_window": element.sorter.map(|sorter| sorter.window),
                "naive_sorter": element.sorter.and_then(|sorter| sorter.is_naive.then_some("on")),
            }),
        }));
        params.extend(self.changed.clone());
        params.retain(|_, value| !value.is_null());
        params
    }

    fn memory(&self, _threads: usize) -> u64 {
        let Machine { design, units, l1, last, .. } = self.machine;
        let l2 = if let Design::Cores(core) = design { core.l2.bytes } else { 0 };
        let tags = units * (l1.bytes + l2 + last.bytes) / LINE_BYTES * size_of::<usize>();
        (self.start.count as u64)
            .saturating_mul(BYTES_PER_BODY + BYTES_PER_STATE)
            .saturating_add(tags as u64)
    }

    fn outputs(&self) -> Vec<Output<'_>> {
        Vec::from_iter(
            self.accelerations.as_deref().map(|path| Output { option: SAVE_ACCELERATIONS, path }),
        )
    }

    fn prepare(&self, team: &Team, isa: Isa) -> Result<Box<dyn Trial>> {
        let bodies = self.start.bodies(&Ranks::default(), team)?;
        let mut simulation =
            Simulation::new(team, &bodies, &Settings { isa, ..self.settings.clone() })?;
        simulation.evaluate(team).with_context(|| self.start.name.clone())?;
        Ok(Box::new(Prepared {
            run: self.clone(),
            simulation,
            counts: Counts::default(),
            accelerations: Vec::new(),
        }))
    }
}

struct Prepared {
    run: Run,
    /// Has the tree, and the accelerations of the `body` walk.
    simulation: Simulation,
    counts: Counts,
    /// The model's, in the input's order.
    accelerations: Vec<[f64; 3]>,
}

impl Trial for Prepared {
    fn run(&mut self, _: &Team) -> Result<()> {
        let (mut model, mut noted) =
            (Model::new(&self.run.machine, Gravity::new(&self.simulation)), Instant::now());
        while model.advance(CYCLES_AT_ONCE)? {
            if noted.elapsed() >= BETWEEN_NOTES {
                note(&format!(
                    "{}: {}% of the bodies",
                    self.run.name,
                    100 * model.retired() / self.run.start.count
                ));
                noted = Instant::now();
            }
        }
        let (counts, Gravity { accelerations, .. }) = model.finish();
        (self.counts, self.accelerations) = (counts, vec![[0.0; 3]; accelerations.len()]);
        for (place, acceleration) in accelerations.into_iter().enumerate() {
            self.accelerations[self.simulation.stored(place).0] = acceleration;
        }
        Ok(())
    }

    fn assess(&mut self, _: &Team, _: f64) -> Result<Assessment> {
        let Counts { cycles, visits, switches, misses: [l1, l2, last], spent, .. } = self.counts;
        let mut misses = fields(json!({"l1": l1, "l2": l2, "last": last}));
        misses
            .retain(|name, _| name != "l2" || matches!(self.run.machine.design, Design::Cores(_)));
        let metrics = fields(json!({
            "cycles": cycles,
            "visits": visits,
            "misses": misses,
            "switches": switches,
            "cycles_spent": Fields::from_iter(ACTIVITIES.map(String::from).into_iter().zip(spent.map(Value::from))),
        }));
        let check = same_bits(&self.accelerations, &self.simulation.accelerations());
        Ok(Assessment::new(check, (visits as f64 / cycles as f64, "visit/cycle"), metrics))
    }

    fn save(&self, output: Output) -> Result<()> {
        formats::write_table(output.path, &["ax", "ay", "az"], self.accelerations.as_flattened())
    }
}

/// The error is the number of bodies that differ.
fn same_bits(found: &[[f64; 3]], expected: &[[f64; 3]]) -> Check {
    let agreeing =
        found.iter().zip(expected).filter(|(a, b)| a.map(f64::to_bits) == b.map(f64::to_bits));
    Check::new((expected.len() - agreeing.count()) as f64, 0.0)
}

#[cfg(test)]
#[test]
fn one_bit_or_one_lost_body_fails_the_check() {
    let expected = [[1.0; 3]; 2];
    assert!(same_bits(&expected, &expected).passed);
    assert!(!same_bits(&[[1.0; 3], [1.0, 1.0f64.next_up(), 1.0]], &expected).passed);
    assert!(!same_bits(&expected[..1], &expected).passed);
}
