//! The iterations on one mesh in one order, as the harness runs them.

use std::sync::Arc;

use anyhow::Result;
use serde_json::json;

use super::check::{self, CHECKED_ITERATIONS};
use super::metrics::{BLOWN_UP_NODE, DRAG, ITERATIONS, LIFT, RESIDUAL, STALLED_SINCE};
use super::numerics::{Dual, Flow, Stream};
use super::pressure::{self, Frame};
use super::problem::Input;
use super::progress::Progress;
use crate::affinity::Team;
use crate::benchmarks::shared::locality::Orders;
use crate::data::memory::Census;
use crate::distributed::{Job, Ranks};
use crate::formats;
use crate::harness::{Assessment, Output, Trial};
use crate::record::Fields;
use crate::record::metrics::{EDGE_CUT, FlopPrecision};
use crate::simd::Isa;

/// An iteration's four stages, each of which reads or writes a value once in each loop that needs it.
const TRAFFIC_PER_NODE: f64 =
    4.0 * ((64.0 + 48.0) + (64.0 + 48.0 + 40.0) + (40.0 + 24.0 + 64.0 + 64.0));
const TRAFFIC_PER_EDGE: f64 = 4.0 * (8.0 + (8.0 + 24.0));
const FLOPS_PER_NODE: f64 = 4.0 * 26.0;
const FLOPS_PER_EDGE: f64 = 4.0 * (18.0 + 60.0);

#[derive(Clone)]
pub struct Run {
    pub orders: Orders,
    pub input: Arc<Input>,
    pub stream: Stream,
    pub iterations: usize,
    pub tolerance: Option<f64>,
}

pub struct Prepared {
    run: Run,
    ranks: Ranks,
    isa: Isa,
    dual: Arc<Dual>,
    flow: Flow,
    /// Before any run, and after the last.
    start: Progress,
    progress: Progress,
    /// The state after the last run, which the check moves on from.
    result: Vec<[f64; 4]>,
}

impl Prepared {
    pub fn new(run: &Run, job: &Job) -> Result<Self> {
        let (ranks, isa) = (&job.ranks, job.isa);
        let dual = run.input.dual(job)?;
        let flow = Flow::new(job, &dual, run.orders.strategy, run.stream)?;
        let width = ranks.max(Frame::around(&dual, 0..dual.mesh.nodes as u32).width);
        let start = Progress::new(run.input.size, width);
        Ok(Self {
            run: run.clone(),
            ranks: ranks.clone(),
            isa,
            dual,
            flow,
            start,
            progress: start,
            result: Vec::new(),
        })
    }

    fn job<'a>(&self, team: &'a Team) -> Job<'a> {
        Job { team, ranks: self.ranks.clone(), isa: self.isa }
    }

    /// Of the last run, from what an iteration takes for a node and for an edge.
    fn total(&self, per_node: f64, per_edge: f64) -> f64 {
        let mesh = &self.dual.mesh;
        self.progress.iterations as f64
            * (per_node * mesh.nodes as f64 + per_edge * mesh.edges.len() as f64)
    }
}

impl Trial for Prepared {
    fn reset(&mut self, team: &Team) -> Result<()> {
        Ok(self.flow.restart(&self.job(team))?)
    }

    fn run(&mut self, team: &Team) -> Result<()> {
        let (job, &Run { iterations, tolerance, .. }) = (self.job(team), &self.run);
        self.progress = self.start;
        self.flow.iterate_until(&job, iterations, |norm| {
            self.progress.add(norm);
            tolerance.is_some_and(|tolerance| self.progress.is_over(tolerance))
        })?;
        Ok(())
    }

    fn assess(&mut self, team: &Team, seconds: f64) -> Result<Assessment> {
        let (job, &Run { stream, tolerance, .. }) = (&self.job(team), &self.run);
        let (iterations, residual) = (self.progress.iterations, self.progress.residual);
        let (blown_up, flow) = (self.flow.blown_up, &mut self.flow);
        if blown_up.is_some() {
            // The results are those of the last sound state.
            flow.restart(job)?;
            flow.iterate_until(job, iterations - 1, |_| false)?;
        }
        let (forces, chord) = (flow.forces(job)?, Frame::of_walls(&self.dual).width);
        self.result = flow.gather(job)?;
        let check = if iterations <= CHECKED_ITERATIONS && blown_up.is_none() {
            let start = vec![stream.conserved(); self.result.len()];
            check::compare(&self.dual, stream, start, iterations, Some(&self.result))
        } else {
            flow.iterate_until(job, flow.iterations + CHECKED_ITERATIONS, |_| false)?;
            let found = Some(flow.gather(job)?).filter(|_| flow.blown_up.is_none());
            check::compare(
                &self.dual,
                stream,
                self.result.clone(),
                CHECKED_ITERATIONS,
                found.as_deref(),
            )
        };
        let (mesh, [lift, drag]) = (&self.dual.mesh, forces.map(|force| force / chord));
        let mut metrics = Fields::from_iter([
            ("nodes".into(), json!(mesh.nodes)),
            ("edges".into(), json!(mesh.edges.len())),
            LIFT.is(lift),
            DRAG.is(drag),
            ("chord".into(), json!(chord)),
            RESIDUAL.is(residual),
            ITERATIONS.is(iterations),
        ]);
        if let Some(shared) = &self.flow.domain.shared {
            metrics.extend([EDGE_CUT.is(self.ranks.total(shared.piece.cut_edges() as u64))]);
        }
        metrics.extend(pressure::pictures(&self.dual, stream, &self.result));
        let stalled = self.progress.stalled_since(tolerance);
        metrics.extend(stalled.map(|iteration| STALLED_SINCE.is(iteration)));
        let blow_up = blown_up.map(|node| {
            format!("the flow blew up in iteration {iterations}: the density or the pressure at node {node} is not positive; try a lower --mach or --angle, or a smoother mesh")
        });
        metrics.extend(blown_up.map(|node| BLOWN_UP_NODE.is(node as u64)));
        Ok(Assessment::new(check, self.total(0.0, 1.0) / seconds / 1e6, "Medge/s")
            .with(metrics)
            .with_flops(self.total(FLOPS_PER_NODE, FLOPS_PER_EDGE), FlopPrecision::F64)
            .with_bytes(self.total(TRAFFIC_PER_NODE, TRAFFIC_PER_EDGE))
            .unconverged(blow_up.or_else(|| self.progress.shortfall(tolerance))))
    }

    fn list_pages(&self, census: &mut Census) {
        let Flow { domain, faces, boundaries, states, differences, fluxes, .. } = &self.flow;
        domain.loops.list_pages(census, &faces.items);
        states.iter().for_each(|states| census.shares(&states.items));
        census.shares(&boundaries.items);
        census.shares(&differences.items);
        census.shares(&fluxes.items);
    }

    fn save(&self, output: Output) -> Result<()> {
        if !self.ranks.is_root() {
            return Ok(());
        }
        let [along, up] = self.dual.axes.map(|axis| format!("{axis}_momentum"));
        let columns = ["density", &along, &up, "energy"];
        formats::write_table(output.path, &columns, self.result.as_flattened())
    }
}
