//! One machine's walk of one tree, and its check against the `body` walk.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use serde_json::Value;

use super::metrics::{CYCLES, CYCLES_SPENT, MISSES, Misses, NODE_VISITS, SWITCHES};
use crate::affinity::Team;
use crate::benchmarks::barnes_hut::Start;
use crate::distributed::Ranks;
use crate::formats;
use crate::harness::console::note;
use crate::harness::{Assessment, Output, Trial};
use crate::kernels::nbody::fifer::{ACTIVITIES, Counts, Design, Gravity, Machine, Model};
use crate::kernels::nbody::{Settings, Simulation};
use crate::record::{Check, Fields};
use crate::simd::Isa;

const CYCLES_AT_ONCE: u64 = 1 << 16;
const BETWEEN_NOTES: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub struct Run {
    pub name: &'static str,
    pub start: Arc<Start>,
    pub settings: Settings,
    pub machine: Machine,
    /// The assumptions that the user gave.
    pub changed: Fields,
    pub accelerations: Option<PathBuf>,
}

pub struct Prepared {
    run: Run,
    /// Has the tree, and the accelerations of the `body` walk.
    simulation: Simulation,
    counts: Counts,
    /// The model's, in the input's order.
    accelerations: Vec<[f64; 3]>,
}

impl Prepared {
    pub fn new(run: &Run, team: &Team, isa: Isa) -> Result<Self> {
        let bodies = run.start.bodies(&Ranks::default(), team)?;
        let mut simulation =
            Simulation::new(team, &bodies, &Settings { isa, ..run.settings.clone() })?;
        simulation.evaluate(team).with_context(|| run.start.name.clone())?;
        Ok(Self {
            run: run.clone(),
            simulation,
            counts: Counts::default(),
            accelerations: Vec::new(),
        })
    }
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
        self.counts = counts;
        self.accelerations = self.simulation.in_input_order(|place| accelerations[place]);
        Ok(())
    }

    fn assess(&mut self, _: &Team, _: f64) -> Result<Assessment> {
        let Counts { cycles, visits, switches, misses: [l1, l2, last], spent, .. } = self.counts;
        let l2 = matches!(self.run.machine.design, Design::Cores(_)).then_some(l2);
        let spent = ACTIVITIES.map(String::from).into_iter().zip(spent.map(Value::from));
        let metrics = [
            CYCLES.is(cycles),
            NODE_VISITS.is(visits),
            MISSES.is(Misses { l1, l2, last }),
            SWITCHES.is(switches),
            CYCLES_SPENT.is(Fields::from_iter(spent)),
        ];
        let check = same_bits(&self.accelerations, &self.simulation.accelerations());
        Ok(Assessment::new(check, visits as f64 / cycles as f64, "visit/cycle").with(metrics))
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
