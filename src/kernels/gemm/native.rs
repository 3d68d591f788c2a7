//! The entry to this crate's own GEMM.
//!
//! Each L3 group takes a submatrix of C and shares its packed panels. Independent products can run
//! side by side, each on a sub-team with L3 groups of its own.

use itertools::Itertools;

use super::loops::blocking::Blocking;
pub use super::loops::l3_group::NativeThread;
use super::loops::l3_group::Workspace;
use super::operands::shape::Shape;
use super::registers::tile::tile_size;
use super::threads::partition::{Submatrix, by_l3_group};
use crate::Result;
use crate::affinity::{Placement, Team};
use crate::data::memory::Census;
use crate::simd::{Isa, Real};

/// The plan and the packing buffers for products of one shape.
pub struct Native<T> {
    isa: Isa,
    blocking: Blocking,
    groups: Vec<Workspace<T>>,
}

/// The block sizes for a shape, and in each sub-team the submatrix of C for each L3 group.
pub fn plan<T: Real>(
    placement: &Placement,
    isa: Isa,
    (shape, sub_teams): (Shape, usize),
    winograd_inner: bool,
) -> (Blocking, Vec<Vec<Submatrix>>) {
    let blocking = Blocking::new::<T>(isa, placement, shape.k, sub_teams, winograd_inner);
    (blocking, by_l3_group(placement, shape, (blocking.mr, blocking.nr), sub_teams))
}

/// The side of the smallest square product whose interleaved packing hides behind its arithmetic.
/// It has a tile for each row to pack, and 25% more for edges and for the starts of chunks.
pub fn shortest_overlapped<T: Real>(isa: Isa) -> usize {
    let (rows, columns) = tile_size::<T>(isa);
    rows * columns * 5 / 4
}

impl<T: Real> Native<T> {
    /// Plans for calls that give each sub-team at least so many `products`. With `winograd_inner`,
    /// the block sizes and buffers suit Winograd's inner product.
    pub fn new(
        team: &Team,
        isa: Isa,
        (shape, sub_teams): (Shape, usize),
        products: usize,
        winograd_inner: bool,
    ) -> Result<Self> {
        let (blocking, submatrices) =
            plan::<T>(team.placement(), isa, (shape, sub_teams), winograd_inner);
        let groups = team.region(|worker| {
            submatrices.iter().enumerate().find_map(|(sub_team, submatrices)| {
                let submatrix =
                    submatrices.iter().find(|submatrix| submatrix.threads[0] == worker.index())?;
                Some(Workspace::new(&blocking, sub_team, submatrix, products))
            })
        })?;
        Ok(Self { isa, blocking, groups: groups.into_iter().flatten().collect::<Result<_>>()? })
    }

    /// The size of the packing buffers.
    pub fn bytes(&self) -> usize {
        self.groups.iter().flat_map(Workspace::buffers).map(size_of_val).sum()
    }

    pub fn list_pages(&self, census: &mut Census) {
        for group in &self.groups {
            group.buffers().for_each(|buffer| census.own(group.submatrix.threads[0], buffer));
        }
    }

    /// Makes the GEMM usable again after a failed region.
    pub fn recover(&mut self) {
        self.groups.iter_mut().for_each(Workspace::recover);
    }

    /// Lends the buffers to one region. Gives a handle for each worker, in the team's order.
    ///
    /// With a `balance` the products use Winograd's inner product. It is a power of two that
    /// multiplies A and divides B, to bring their entries to one size.
    pub fn per_thread(&mut self, balance: Option<f64>) -> Vec<NativeThread<'_, T>> {
        let per_thread = self
            .groups
            .iter_mut()
            .flat_map(|group| group.per_thread(self.isa, self.blocking, balance));
        per_thread.sorted_by_key(|(thread, _)| *thread).map(|(_, handle)| handle).collect()
    }
}
