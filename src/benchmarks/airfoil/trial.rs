//! The iterations on one mesh in one order, as the suite runs them.

use std::rc::Rc;

use anyhow::Result;
use serde_json::json;

use super::check::{self, CHECKED_ITERATIONS};
use super::pressure::{self, Frame};
use super::progress::Progress;
use super::{DUAL_BYTES_PER_NODE, Input};
use crate::affinity::Team;
use crate::applications::airfoil::{Dual, Flow, Stream};
use crate::benchmarks::locality::Orders;
use crate::data::memory::Census;
use crate::distributed::{Job, Ranks};
use crate::formats;
use crate::record::{Fields, fields};
use crate::simd::Isa;
use crate::suite::{Assessment, Output, Trial, Workload};

/// The flow's values, the layout, and the check's copies.
const BYTES_PER_NODE: u64 = 800;
/// An iteration's four stages, each of which reads or writes a value once in each loop that needs it.
const TRAFFIC_PER_NODE: f64 =
    4.0 * ((64.0 + 48.0) + (64.0 + 48.0 + 40.0) + (40.0 + 24.0 + 64.0 + 64.0));
const TRAFFIC_PER_EDGE: f64 = 4.0 * (8.0 + (8.0 + 24.0));
const FLOPS_PER_NODE: f64 = 4.0 * 26.0;
const FLOPS_PER_EDGE: f64 = 4.0 * (18.0 + 60.0);

#[derive(Clone)]
pub struct Run {
    pub orders: Orders,
    pub input: Rc<Input>,
    pub stream: Stream,
    pub iterations: usize,
    pub tolerance: Option<f64>,
}

impl Workload for Run {
    fn variant(&self) -> &'static str {
        self.orders.name
    }

    fn params(&self) -> Fields {
        let mut params = fields(json!({
            "size": self.input.size,
            "input": self.input.name,
            "mach": self.stream.mach,
            "angle": self.stream.degrees,
            "iterations": self.iterations,
            "tolerance": self.tolerance,
        }));
        params.retain(|_, value| !value.is_null());
        params
    }

    fn memory(&self, _threads: usize) -> u64 {
        (self.input.size as u64).saturating_mul(BYTES_PER_NODE + DUAL_BYTES_PER_NODE)
    }

    fn prepare(&self, team: &Team, isa: Isa) -> Result<Box<dyn Trial>> {
        self.prepare_across(&Ranks::default(), team, isa)
    }

    /// The first rank asks for the room of the whole mesh when it makes it.
    fn rank_memory(&self, ranks: usize, threads: usize) -> Result<u64> {
        Ok(self.memory(threads) / ranks as u64)
    }

    fn prepare_across(&self, ranks: &Ranks, team: &Team, isa: Isa) -> Result<Box<dyn Trial>> {
        let job = &Job { team, ranks: ranks.clone(), isa };
        let dual = self.input.dual(job)?;
        let flow = Flow::new(job, &dual, self.orders.strategy, self.stream)?;
        let width = ranks.max(Frame::around(&dual, 0..dual.mesh.nodes as u32).width);
        let start = Progress::new(self.input.size, width);
        Ok(Box::new(Prepared {
            run: self.clone(),
            ranks: ranks.clone(),
            isa,
            dual,
            flow,
            start,
            progress: start,
            result: Vec::new(),
        }))
    }
}

struct Prepared {
    run: Run,
    ranks: Ranks,
    isa: Isa,
    dual: Rc<Dual>,
    flow: Flow,
    /// Before any run, and after the last.
    start: Progress,
    progress: Progress,
    /// The state after the last run, which the check moves on from.
    result: Vec<[f64; 4]>,
}

impl Prepared {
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
        let mut metrics = fields(json!({
            "nodes": mesh.nodes,
            "edges": mesh.edges.len(),
            "lift": lift,
            "drag": drag,
            "chord": chord,
            "residual": residual,
            "iterations": iterations,
            "flops": self.total(FLOPS_PER_NODE, FLOPS_PER_EDGE),
            "bytes": self.bytes_moved(),
            "flop_precision": "f64",
        }));
        if let Some(shared) = &self.flow.domain.shared {
            metrics.extend(fields(json!({"edge_cut": self.ranks.all_gather(shared.piece.cut_edges()).iter().sum::<usize>()})));
        }
        metrics.extend(pressure::pictures(&self.dual, stream, &self.result));
        let stalled = self.progress.stalled_since(tolerance);
        metrics.extend(stalled.map(|iteration| ("stalled_since".into(), iteration.into())));
        let blow_up = blown_up.map(|node| {
            format!("the flow blew up in iteration {iterations}: the density or the pressure at node {node} is not positive; try a lower --mach or --angle, or a smoother mesh")
        });
        metrics.extend(blown_up.map(|node| ("blown_up_node".into(), node.into())));
        let rate = (self.total(0.0, 1.0) / seconds / 1e6, "Medge/s");
        Ok(Assessment {
            unconverged: blow_up.or_else(|| self.progress.shortfall(tolerance)),
            ..Assessment::new(check, rate, metrics)
        })
    }

    fn bytes_moved(&self) -> f64 {
        self.total(TRAFFIC_PER_NODE, TRAFFIC_PER_EDGE)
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
