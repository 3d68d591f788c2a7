//! What a case has, whether it runs in one process or across ranks.

use std::rc::Rc;

use anyhow::Result;

use crate::affinity::Team;
use crate::benchmarks::locality::Orders;
use crate::benchmarks::support::WhileInUse;
use crate::data::Mesh;
use crate::distributed::mesh::piece::Piece;
use crate::formats;
use crate::suite::Output;

#[derive(Clone)]
pub struct Run {
    pub orders: Orders,
    pub input: Rc<Input>,
    pub sweeps: usize,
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
