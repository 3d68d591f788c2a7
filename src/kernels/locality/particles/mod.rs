//! What the short-range particle kernels share: a random cloud, a grid of cells to find neighbours
//! in, and the orders of data and computation.

mod arrangement;
mod cells;
mod cloud;
mod grid;
mod records;

pub use arrangement::Arrangement;
pub use cells::{Cells, Found};
pub use cloud::Cloud;
pub use records::Records;

use crate::Result;
use crate::affinity::Team;
use crate::data::memory::Census;
use crate::kernels::cache::Pass;
use crate::kernels::ordering::Strategy;
use crate::simd::Isa;

/// The steps between two reorderings.
pub const REORDER_STEPS: usize = 20;

/// A simulation of a cloud. A pass needs a step before it, and gives that step's result again.
pub trait System: Pass + Sized + Sync + Send {
    fn new(team: &Team, cloud: Cloud, strategy: Strategy, isa: Isa) -> Result<Self>;

    /// Goes back to the cloud's first state and order.
    fn restart(&mut self, team: &Team) -> Result<()>;

    /// Moves the particles, reorders them if that is due, and makes a pass.
    fn step(&mut self, team: &Team) -> Result<()>;

    fn arrangement(&self) -> &Arrangement;

    fn list_pages(&self, census: &mut Census);

    /// The pairs of neighbours in the last pass, each counted once.
    fn pairs(&self) -> u64;
}
