//! The mesh that several cases share: generated, or read from a file.

use std::sync::Arc;

use anyhow::Result;

use crate::affinity::Team;
use crate::benchmarks::shared::inputs::WhileInUse;
use crate::data::{Mesh, memory};
use crate::distributed::Job;
use crate::distributed::mesh::piece::Piece;

/// Two ends, each with a node's number and three values.
pub const BYTES_PER_EDGE: u64 = 56;
pub const BYTES_PER_SUM: u64 = 24;
/// A node's position and its three edges, twice over for the making.
const MESH_BYTES_PER_NODE: u64 = 96;

pub struct Input {
    pub name: String,
    pub nodes: usize,
    /// At most.
    pub edges: usize,
    pub seed: u64,
    pub file: Option<Arc<Mesh>>,
    pub generated: WhileInUse<Mesh>,
    pub partitioned: WhileInUse<Partitioned>,
}

/// The root alone holds the whole mesh, to cut it and to check the sums.
pub struct Partitioned {
    pub whole: Option<Arc<Mesh>>,
    /// A job of one rank has none.
    pub piece: Option<Piece>,
}

impl Partitioned {
    /// What this rank sweeps.
    pub fn local(&self) -> &Mesh {
        let piece = self.piece.as_ref().map(|piece| &piece.mesh);
        piece.or(self.whole.as_deref()).expect("a lone rank is the root")
    }
}

impl Input {
    /// A case, the unordered one beside it, and the sorts that make one.
    pub fn held_bytes(&self) -> u64 {
        let nodes = (self.nodes as u64).saturating_mul(MESH_BYTES_PER_NODE + 3 * BYTES_PER_SUM);
        (self.edges as u64).saturating_mul(3 * BYTES_PER_EDGE).saturating_add(nodes)
    }

    pub fn mesh(&self, team: &Team) -> Result<Arc<Mesh>> {
        match &self.file {
            Some(mesh) => Ok(mesh.clone()),
            None => self.generated.get(|| Ok(Mesh::generate(team, self.nodes, self.seed)?)),
        }
    }

    pub fn partition(&self, Job { team, ranks, .. }: &Job) -> Result<Arc<Partitioned>> {
        if ranks.count() == 1 {
            return Ok(Arc::new(Partitioned { whole: Some(self.mesh(team)?), piece: None }));
        }
        let load = || {
            // METIS and the pieces together need less than a whole case would.
            memory::require(self.held_bytes(), "partitioning the mesh on the first rank")?;
            self.mesh(team)
        };
        self.partitioned.get(|| {
            let whole = ranks.agree(ranks.is_root().then(load).transpose())?;
            Ok(Partitioned { piece: Some(Piece::scatter(ranks, whole.as_deref())?), whole })
        })
    }
}
