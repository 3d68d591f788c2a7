//! The filaments that a run starts from, and what it does with them.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;

use super::numerics::{Element, Filaments, Model};
use crate::distributed::Job;
use crate::formats;
use crate::kernels::tree::Balance;

pub const COLUMNS: [&str; 6] = ["x", "y", "z", "ax", "ay", "az"];

/// What several cases start from.
pub struct Start {
    pub name: String,
    pub size: usize,
    pub source: Source,
}

pub enum Source {
    Model(Model, u64),
    File(Vec<[f64; 6]>),
}

impl Start {
    pub fn is_rings(&self) -> bool {
        matches!(self.source, Source::Model(Model::Rings | Model::Ring, _))
    }

    /// Gives this rank its share of the filaments, or else of the elements.
    pub fn fill(&self, job: &Job, filaments: &mut Filaments) -> crate::Result<()> {
        match &self.source {
            Source::Model(model, seed) => {
                model.generate(job, self.size, *seed, &mut filaments.nodes)
            }
            Source::File(rows) => {
                let rows = &rows[job.share(rows.len())];
                filaments.elements.refill(job.team(), rows.len(), |at| {
                    let [position, strength] = bytemuck::cast(rows[at]);
                    Element { position, strength, target: position }
                })
            }
        }
    }
}

#[derive(Clone)]
pub struct Run {
    pub balance: Balance,
    pub start: Arc<Start>,
    pub core: f64,
    pub theta: f64,
    pub steps: usize,
    pub dt: f64,
    pub velocities: Option<PathBuf>,
}

pub fn save(path: &Path, elements: &[Element]) -> Result<()> {
    let values = elements.iter().flat_map(|element| [element.position, element.strength]).flatten();
    formats::write_table(path, &COLUMNS, &Vec::from_iter(values))
}
