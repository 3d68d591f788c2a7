//! The mesh of a flow: generated, or read from a file.

use std::sync::Arc;

use anyhow::Result;

use super::numerics::{Dual, naca0012};
use crate::benchmarks::shared::inputs::WhileInUse;
use crate::data::memory;
use crate::distributed::Job;

/// The mesh, and the sides of its triangles twice over, for the making of the dual.
pub const DUAL_BYTES_PER_NODE: u64 = 500;

/// The mesh that several cases share.
pub struct Input {
    pub name: String,
    pub size: usize,
    pub file: Option<Arc<Dual>>,
    pub generated: WhileInUse<Dual>,
}

impl Input {
    /// Only the first rank needs it.
    pub fn dual(&self, job: &Job) -> Result<Arc<Dual>> {
        let generate = || {
            let bytes = (self.size as u64).saturating_mul(DUAL_BYTES_PER_NODE);
            memory::require(bytes, &format!("a mesh of {} nodes", self.size))?;
            Dual::new(job.team(), naca0012(job.team(), self.size)?)
        };
        match &self.file {
            Some(dual) => Ok(dual.clone()),
            None => self.generated.get(|| Ok(job.on_first(generate)?)),
        }
    }
}
