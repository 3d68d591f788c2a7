//! The sweeps over one mesh in one order, in one process or across ranks.

use std::sync::Arc;

use anyhow::Result;
use serde_json::json;

use super::check::{check, values};
use super::problem::{BYTES_PER_EDGE, BYTES_PER_SUM, Input, Partitioned};
use crate::affinity::Team;
use crate::benchmarks::shared::locality::{Orders, REORDER_SECONDS, scattered};
use crate::data::Untraced;
use crate::data::memory::Census;
use crate::distributed::mesh::ghosts::Ghosts;
use crate::distributed::{Job, Ranks};
use crate::formats;
use crate::harness::{Assessment, Output, Trial};
use crate::kernels::locality::scatter::Scatter;
use crate::kernels::ordering::{DataOrder, Strategy};
use crate::record::metrics::{EDGE_CUT, FlopPrecision};
use crate::record::{Check, fields};
use crate::simd::Isa;

#[derive(Clone)]
pub struct Run {
    pub orders: Orders,
    pub input: Arc<Input>,
    pub sweeps: usize,
}

pub struct Prepared {
    run: Run,
    ranks: Ranks,
    isa: Isa,
    mesh: Arc<Partitioned>,
    /// Those of the whole mesh.
    edges: u64,
    scatter: Scatter,
    ghosts: Option<Ghosts>,
}

/// The scatter on this rank's part of the mesh.
fn build(
    team: &Team,
    mesh: &Partitioned,
    seed: u64,
    strategy: Strategy,
    isa: Isa,
) -> crate::Result<Scatter> {
    let piece = mesh.piece.as_ref();
    let number = |edge| piece.map_or(edge, |piece| piece.edges[edge] as usize);
    Scatter::new(team, mesh.local(), strategy, isa, &|edge, side| values(seed, number(edge), side))
}

impl Prepared {
    pub fn new(run: &Run, job: &Job) -> Result<Self> {
        let (mesh, ranks, isa) = (run.input.partition(job)?, job.ranks.clone(), job.isa);
        let scatter = build(job.team, &mesh, run.input.seed, run.orders.strategy, isa)?;
        let ghosts = mesh.piece.as_ref().map(|piece| Ghosts::new(&ranks, piece, &scatter.layout));
        let edges = ranks.total(mesh.local().edges.len() as u64);
        Ok(Self { run: run.clone(), ranks, isa, mesh, edges, scatter, ghosts })
    }

    /// In the input's order, for the root alone.
    fn sums(&self) -> Option<Vec<[f64; 3]>> {
        let sum = |node| self.scatter.sum(node);
        match &self.mesh.piece {
            Some(piece) => piece.gather(&self.ranks, sum),
            None => Some((0..self.scatter.sums.len()).map(sum).collect()),
        }
    }
}

impl Trial for Prepared {
    fn run(&mut self, team: &Team) -> Result<()> {
        let tracers = &mut Untraced::each(team.threads());
        let Some(ghosts) = &mut self.ghosts else {
            return Ok(self.scatter.sweep(team, self.run.sweeps, tracers)?);
        };
        for _ in 0..self.run.sweeps {
            self.scatter.sweep(team, 1, tracers)?;
            // Only the owners need the sums, so none go back to the ghosts.
            ghosts.collect(&self.ranks, &mut self.scatter.sums);
        }
        Ok(())
    }

    fn assess(&mut self, team: &Team, seconds: f64) -> Result<Assessment> {
        let Run { orders, ref input, sweeps } = self.run;
        // Only the root's verdict is recorded.
        let check = self
            .mesh
            .whole
            .as_ref()
            .zip(self.sums())
            .map_or(Check::new(0.0, 0.0), |(mesh, sums)| {
                check(mesh, input.seed, |node| sums[node])
            });
        let updates = self.edges as f64 * sweeps as f64;
        let mut metrics = fields(json!({"nodes": input.nodes, "edges": self.edges}));
        if matches!(orders.strategy.data, DataOrder::Random(_)) {
            metrics.extend(scattered(updates, (BYTES_PER_SUM * input.nodes as u64) as f64));
        }
        let assessment = Assessment::new(check, updates / seconds / 1e6, "Medge/s")
            .with(metrics)
            .with_flops(6.0 * updates, FlopPrecision::F64)
            .with_bytes(
                (BYTES_PER_EDGE * self.edges + BYTES_PER_SUM * self.run.input.nodes as u64) as f64
                    * self.run.sweeps as f64,
            );

        let (ranks, reordering) = (&self.ranks, self.scatter.layout.reordering);
        let Some((piece, ghosts)) = self.mesh.piece.as_ref().zip(self.ghosts.as_ref()) else {
            let build =
                |team: &Team, strategy| build(team, &self.mesh, input.seed, strategy, self.isa);
            return Ok(assessment.with(orders.payoff(
                team,
                &mut self.scatter,
                reordering,
                build,
            )?));
        };
        let [cut, ghosts] = [piece.cut_edges(), ghosts.len()].map(|own| ranks.total(own as u64));
        let reordering = (orders.strategy != Strategy::NONE)
            .then(|| REORDER_SECONDS.is(ranks.max(reordering.as_secs_f64())));
        Ok(assessment
            .with([EDGE_CUT.is(cut), ("ghost_nodes".into(), json!(ghosts))])
            .with(reordering))
    }

    fn list_pages(&self, census: &mut Census) {
        self.scatter.list_pages(census);
    }

    fn save(&self, output: Output) -> Result<()> {
        let Some(sums) = self.sums() else { return Ok(()) };
        formats::write_table(output.path, &["a", "b", "c"], sums.as_flattened())
    }
}
