//! The sweeps over one mesh in one order, as the suite runs them.

use std::rc::Rc;

use anyhow::{Result, ensure};
use serde_json::json;

use super::check::{check, values};
use super::distributed;
use super::run::{Input, Run, save};
use crate::affinity::Team;
use crate::benchmarks::locality::scattered;
use crate::data::memory::Census;
use crate::data::{Mesh, Untraced};
use crate::distributed::Ranks;
use crate::kernels::locality::scatter::Scatter;
use crate::kernels::shared::ordering::DataOrder;
use crate::kernels::shared::ordering::Strategy;
use crate::record::{Check, Fields, fields};
use crate::simd::Isa;
use crate::suite::{Assessment, Output, Trial, Workload};

/// Two ends, each with a node's number and three values.
const BYTES_PER_EDGE: u64 = 56;
/// A node's position and its three edges, twice over for the making.
const MESH_BYTES_PER_NODE: u64 = 96;
const BYTES_PER_SUM: u64 = 24;

impl Workload for Run {
    fn variant(&self) -> &'static str {
        self.orders.name
    }

    fn params(&self) -> Fields {
        let Input { name, nodes, .. } = &*self.input;
        let mut params = fields(json!({"size": nodes, "input": name, "sweeps": self.sweeps}));
        params.extend(self.orders.cache.map(|cache| cache.param()));
        params
    }

    /// The case, the unordered one beside it, and the sorts that make one.
    fn memory(&self, _threads: usize) -> u64 {
        let nodes =
            (self.input.nodes as u64).saturating_mul(MESH_BYTES_PER_NODE + 3 * BYTES_PER_SUM);
        (self.input.edges as u64).saturating_mul(3 * BYTES_PER_EDGE).saturating_add(nodes)
    }

    fn prepare(&self, team: &Team, isa: Isa) -> Result<Box<dyn Trial>> {
        let mesh = self.input.mesh(team)?;
        let scatter = build(team, &mesh, self.input.seed, self.orders.strategy, isa)?;
        Ok(Box::new(Prepared { run: self.clone(), isa, mesh, scatter }))
    }

    fn rank_memory(&self, ranks: usize, threads: usize) -> Result<u64> {
        ensure!(
            self.orders.cache.is_none(),
            "--simulate-cache replays the whole mesh in one process"
        );
        Ok(self.memory(threads) / ranks as u64)
    }

    fn prepare_across(&self, ranks: &Ranks, team: &Team, isa: Isa) -> Result<Box<dyn Trial>> {
        Ok(Box::new(distributed::Prepared::new(self, ranks, team, isa)?))
    }
}

impl Run {
    fn bytes(&self, edges: u64) -> f64 {
        (BYTES_PER_EDGE * edges + BYTES_PER_SUM * self.input.nodes as u64) as f64
            * self.sweeps as f64
    }

    /// The rate and the work of a run on a mesh with that many edges.
    pub fn assessment(&self, check: Check, edges: u64, seconds: f64) -> Assessment {
        let (nodes, sweeps) = (self.input.nodes as u64, self.sweeps as f64);
        let mut metrics = fields(json!({
            "nodes": nodes,
            "edges": edges,
            "flops": (6 * edges) as f64 * sweeps,
            "bytes": self.bytes(edges),
            "flop_precision": "f64",
        }));
        if matches!(self.orders.strategy.data, DataOrder::Random(_)) {
            metrics.extend(scattered(
                edges as f64 * sweeps,
                (size_of::<[f64; 3]>() as u64 * nodes) as f64,
            ));
        }
        Assessment::new(check, (edges as f64 * sweeps / seconds / 1e6, "Medge/s"), metrics)
    }
}

fn build(
    team: &Team,
    mesh: &Mesh,
    seed: u64,
    strategy: Strategy,
    isa: Isa,
) -> crate::Result<Scatter> {
    Scatter::new(team, mesh, strategy, isa, &|edge, side| values(seed, edge, side))
}

struct Prepared {
    run: Run,
    isa: Isa,
    mesh: Rc<Mesh>,
    scatter: Scatter,
}

impl Trial for Prepared {
    fn run(&mut self, team: &Team) -> Result<()> {
        Ok(self.scatter.sweep(team, self.run.sweeps, &mut Untraced::each(team.threads()))?)
    }

    fn assess(&mut self, team: &Team, seconds: f64) -> Result<Assessment> {
        let (mesh, seed) = (&*self.mesh, self.run.input.seed);
        let check = check(mesh, seed, |node| self.scatter.sum(node));
        let mut assessment = self.run.assessment(check, mesh.edges.len() as u64, seconds);
        let build = |team: &Team, strategy| build(team, mesh, seed, strategy, self.isa);
        let (orders, reordering) = (self.run.orders, self.scatter.layout.reordering);
        assessment.metrics.extend(orders.payoff(team, &mut self.scatter, reordering, build)?);
        Ok(assessment)
    }

    fn bytes_moved(&self) -> f64 {
        self.run.bytes(self.mesh.edges.len() as u64)
    }

    fn list_pages(&self, census: &mut Census) {
        self.scatter.list_pages(census);
    }

    fn save(&self, output: Output) -> Result<()> {
        save(output, &Vec::from_iter((0..self.mesh.nodes).map(|node| self.scatter.sum(node))))
    }
}
