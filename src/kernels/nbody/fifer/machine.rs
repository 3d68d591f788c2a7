//! The parameters of a modelled machine.

use crate::kernels::cache::{Geometry, Level};

pub const LINE_BYTES: usize = 64;
const WAYS: usize = 8;

#[derive(Clone, Copy, Debug)]
pub struct Cache {
    pub bytes: usize,
    /// The whole time of an access that it answers.
    pub cycles: u64,
}

impl Cache {
    pub(super) fn level(self) -> Level {
        Level::new(Geometry { bytes: self.bytes, ways: WAYS, line_bytes: LINE_BYTES })
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Design {
    Cores(CoreDesign),
    Elements(ElementDesign),
}

#[derive(Clone, Copy, Debug)]
pub struct CoreDesign {
    pub is_tiled: bool,
    pub hardware_threads: usize,
    /// With every access a hit in L1.
    pub visit_cycles: u64,
    pub l2: Cache,
}

#[derive(Clone, Copy, Debug)]
pub struct ElementDesign {
    pub pool_size: usize,
    pub queue_size: usize,
    /// The most that the reference machine has in flight.
    pub fetches: usize,
    /// Of the compute stage. That of the manage stage is 1.
    pub pipeline_depth: u64,
    pub switch_cycles: u64,
    pub sorter: Option<Sorter>,
}

#[derive(Clone, Copy, Debug)]
pub struct Sorter {
    pub window: usize,
    /// A naive sorter gives out a state only when it is full, and so deadlocks.
    pub is_naive: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Machine {
    pub design: Design,
    pub units: usize,
    pub l1: Cache,
    /// Each unit's part of the level that all share.
    pub last: Cache,
    pub memory_cycles: u64,
}
