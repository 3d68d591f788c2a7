//! What a case has, whether it runs in one process or across ranks.

use std::rc::Rc;

use anyhow::Result;
use serde_json::json;

use crate::affinity::Team;
use crate::benchmarks::shared::inputs::WhileInUse;
use crate::benchmarks::shared::locality::{Orders, scattered};
use crate::data::Mesh;
use crate::distributed::mesh::piece::Piece;
use crate::formats;
use crate::harness::{Assessment, Output};
use crate::kernels::ordering::DataOrder;
use crate::record::metrics::FlopPrecision;
use crate::record::{Check, fields};

/// Two ends, each with a node's number and three values.
const BYTES_PER_EDGE: u64 = 56;
/// A node's position and its three edges, twice over for the making.
const MESH_BYTES_PER_NODE: u64 = 96;
const BYTES_PER_SUM: u64 = 24;

#[derive(Clone)]
pub struct Run {
    pub orders: Orders,
    pub input: Rc<Input>,
    pub sweeps: usize,
}

impl Run {
    /// The case, the unordered one beside it, and the sorts that make one.
    pub fn held_bytes(&self) -> u64 {
        let nodes =
            (self.input.nodes as u64).saturating_mul(MESH_BYTES_PER_NODE + 3 * BYTES_PER_SUM);
        (self.input.edges as u64).saturating_mul(3 * BYTES_PER_EDGE).saturating_add(nodes)
    }

    pub fn bytes(&self, edges: u64) -> f64 {
        (BYTES_PER_EDGE * edges + BYTES_PER_SUM * self.input.nodes as u64) as f64
            * self.sweeps as f64
    }

    /// The rate and the work of a run on a mesh with that many edges.
    pub fn assessment(&self, check: Check, edges: u64, seconds: f64) -> Assessment {
        let (nodes, sweeps) = (self.input.nodes as u64, self.sweeps as f64);
        let mut metrics = fields(json!({"nodes": nodes, "edges": edges}));
        if matches!(self.orders.strategy.data, DataOrder::Random(_)) {
            metrics.extend(scattered(
                edges as f64 * sweeps,
                (size_of::<[f64; 3]>() as u64 * nodes) as f64,
            ));
        }
        Assessment::new(check, edges as f64 * sweeps / seconds / 1e6, "Medge/s")
            .with(metrics)
            .with_flops((6 * edges) as f64 * sweeps, FlopPrecision::F64)
            .with_bytes(self.bytes(edges))
    }
}

/// The mesh that several cases share.
pub struct Input {
    pub name: String,
    pub nodes: usize,
    /// At most.
    pub edges: usize,
    pub seed: u64,
    pub file: Option<Rc<Mesh>>,
    pub generated: WhileInUse<Mesh>,
    pub dealt: WhileInUse<Dealt>,
}

impl Input {
    pub fn mesh(&self, team: &Team) -> Result<Rc<Mesh>> {
        match &self.file {
            Some(mesh) => Ok(mesh.clone()),
            None => self.generated.get(|| Ok(Mesh::generate(team, self.nodes, self.seed)?)),
        }
    }
}

/// A mesh that has been dealt to the ranks.
pub struct Dealt {
    pub whole: Option<Rc<Mesh>>,
    pub piece: Piece,
}

pub fn save(output: Output, sums: &[[f64; 3]]) -> Result<()> {
    formats::write_table(output.path, &["a", "b", "c"], sums.as_flattened())
}
