//! One run of the filaments, as the harness times it.

use anyhow::{Context, Result};
use itertools::Itertools;
use serde_json::json;

use super::check::{Totals, Verdict};
use super::metrics::{ELEMENTS, FILAMENTS, Picture};
use super::numerics::{Field, Filaments, Node};
use super::problem::{Run, Source, save};
use crate::affinity::Team;
use crate::benchmarks::shared::inputs::rounded;
use crate::benchmarks::shared::tree::costs::{CostLog, flop_precision};
use crate::data::memory::Census;
use crate::distributed::{Job, Ranks};
use crate::formats;
use crate::harness::{Assessment, Output, Trial};
use crate::record::Fields;
use crate::simd::Isa;

pub const SAVE_VELOCITIES: &str = "--save-velocities";
/// Of a pair of elements: three subtractions, nine multiply-adds, five multiplications and a
/// reciprocal square root.
const FLOPS_PER_INTERACTION: f64 = 27.0;
/// What an evaluation reads or writes for each element outside the walk.
const TRAFFIC_PER_ELEMENT: f64 = 1000.0;
const PICTURED_FILAMENTS: usize = 12;
const PICTURED_NODES: usize = 40;

impl Run {
    /// Gives the substeps taken, and the step in which rings broke up, if they did. Their impulse keeps
    /// round rings from doubling a segment. Broken ones stretch exponentially, so the run ends there.
    fn take_steps(
        &self,
        job: &Job,
        filaments: &mut Filaments,
        field: &mut Field,
        mut evaluated: impl FnMut(&Field),
    ) -> Result<(usize, Option<usize>)> {
        let (are_rings, mut taken) = (self.start.is_rings(), 0);
        for step in 1..=self.steps {
            let place = || format!("in step {step}");
            let substeps = filaments.substeps(job, self.core, self.dt).with_context(place)?;
            for _ in 0..substeps {
                let dt = self.dt / substeps as f64;
                filaments.advance(job, field, dt, &mut evaluated).with_context(place)?;
                taken += 1;
                if are_rings && job.ranks.global_range(filaments.nodes.len()).1 > self.start.size {
                    return Ok((taken, Some(step)));
                }
            }
        }
        Ok((taken, None))
    }

    /// The velocities at the elements themselves.
    fn evaluate(&self, job: &Job, filaments: &mut Filaments, field: &mut Field) -> Result<()> {
        if matches!(self.start.source, Source::Model(..)) {
            job.agree(filaments.make_elements(job))?;
        }
        field.velocities(job, &filaments.elements).with_context(|| self.start.name.clone())?;
        Ok(())
    }
}

pub struct Prepared {
    run: Run,
    ranks: Ranks,
    isa: Isa,
    filaments: Filaments,
    field: Field,
    initial: (Totals, Picture),
    costs: CostLog,
    /// The velocities that the last run found on this rank.
    evaluated: usize,
    substeps: usize,
    broken_in: Option<usize>,
}

impl Prepared {
    pub fn new(run: &Run, job: &Job) -> Result<Self> {
        let mut filaments = Filaments::new()?;
        let mut field = Field::new(job, run.core, run.theta, run.balance)?;
        run.start.fill(job, &mut filaments)?;
        // This sizes and touches the tree's buffers.
        run.evaluate(job, &mut filaments, &mut field)?;
        let initial =
            (Totals::of(job, &filaments.elements, &field)?, picture(job, &filaments.nodes));
        let (ranks, isa, costs) = (job.ranks.clone(), job.isa, CostLog::default());
        Ok(Self {
            run: run.clone(),
            ranks,
            isa,
            filaments,
            field,
            initial,
            costs,
            evaluated: 0,
            substeps: 0,
            broken_in: None,
        })
    }

    fn job<'a>(&self, team: &'a Team) -> Job<'a> {
        Job { team, ranks: self.ranks.clone(), isa: self.isa }
    }
}

impl Trial for Prepared {
    fn reset(&mut self, team: &Team) -> Result<()> {
        let job = &self.job(team);
        (self.costs, self.evaluated) = (CostLog::default(), 0);
        self.field.tree.forget(job)?;
        Ok(self.run.start.fill(job, &mut self.filaments)?)
    }

    fn run(&mut self, team: &Team) -> Result<()> {
        let (job, mut evaluations) = (&self.job(team), 0);
        let Self { run, filaments, field, costs, evaluated, .. } = self;
        let mut enter = |field: &Field| {
            costs.add(evaluations, field.tree.cost.clone());
            (evaluations, *evaluated) = (evaluations + 1, *evaluated + field.tree.effects().len());
        };
        (self.substeps, self.broken_in) = run.take_steps(job, filaments, field, &mut enter)?;
        run.evaluate(job, filaments, field)?;
        enter(field);
        Ok(())
    }

    fn assess(&mut self, team: &Team, seconds: f64) -> Result<Assessment> {
        let (job, Self { run, ranks, filaments, field, initial, .. }) = (&self.job(team), &*self);
        let mut verdict = Verdict::of(job, run, &initial.0, &filaments.elements, field)?;
        let mut counts = [filaments.elements.len() as u64, self.evaluated as u64];
        ranks.sum(&mut counts);
        if let Some(step) = self.broken_in {
            verdict.fail_for_growth(step, counts[0] as f64 / run.start.size as f64 - 1.0);
        }
        let interactions = self.costs.interactions(ranks) as f64;
        let mut metrics = Fields::from_iter([
            ELEMENTS.is(counts[0]),
            ("substeps".into(), json!(self.substeps)),
            ("interactions_per_second".into(), json!(interactions / seconds)),
        ]);
        metrics.extend(verdict.metrics);
        metrics.extend(self.costs.metrics(ranks));
        if matches!(run.start.source, Source::Model(..)) {
            metrics.extend([FILAMENTS.is([initial.1.clone(), picture(job, &filaments.nodes)])]);
        }
        Ok(Assessment::new(verdict.check, counts[1] as f64 / seconds / 1e6, "Melement/s")
            .with_flops(FLOPS_PER_INTERACTION * interactions, flop_precision(field.precision))
            .with_bytes(TRAFFIC_PER_ELEMENT * counts[1] as f64)
            .with(metrics)
            .warning(verdict.warnings))
    }

    fn list_pages(&self, census: &mut Census) {
        census.shares(&self.filaments.nodes);
        census.shares(&self.filaments.elements);
        self.field.tree.list_pages(census);
    }

    fn save(&self, output: Output) -> Result<()> {
        let written = if output.option == SAVE_VELOCITIES {
            let rows = self.ranks.gather(self.field.tree.effects());
            rows.map(|rows| {
                formats::write_table(output.path, &["ux", "uy", "uz"], rows.concat().as_flattened())
            })
        } else {
            self.ranks
                .gather(&self.filaments.elements)
                .map(|elements| save(output.path, &elements.concat()))
        };
        written.unwrap_or(Ok(()))
    }
}

/// Some nodes of each of the first filaments. Only the root gets any.
fn picture(job: &Job, nodes: &[Node]) -> Picture {
    let shown = &nodes[..nodes.partition_point(|node| node.filament < PICTURED_FILAMENTS)];
    let filaments = shown.chunk_by(|a, b| a.filament == b.filament);
    let own =
        filaments.flat_map(|nodes| nodes.iter().step_by(nodes.len().div_ceil(PICTURED_NODES)));
    let all = job.ranks.gather(&own.copied().collect_vec()).unwrap_or_default().concat();
    let positions = |nodes: &[Node]| {
        nodes.iter().map(|node| node.position.map(|value| rounded(value, 3))).collect()
    };
    all.chunk_by(|a, b| a.filament == b.filament).map(positions).collect()
}
