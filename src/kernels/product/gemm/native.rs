//! The packed GEMM: each crew, the threads of one L3 cache and NUMA node, takes a patch of C and
//! shares its packed panels. Independent products can go side by side, in lanes with crews of their own.

use itertools::Itertools;

use super::Shape;
use super::blocking::{Blocking, tile_of};
pub use super::crew::Member;
use super::crew::Workspace;
use super::partition::{Patch, Tile, by_crew, crews_by_node};
use crate::Result;
use crate::affinity::{Placement, Team};
use crate::data::memory::Census;
use crate::simd::{Isa, Real};

/// The plan and the packing buffers for products of one shape.
pub struct Native<T> {
    isa: Isa,
    blocking: Blocking,
    crews: Vec<Workspace<T>>,
}

/// The block sizes for a shape, and in each lane the rectangle of C for each crew.
pub fn plan<T: Real>(
    placement: &Placement,
    isa: Isa,
    (shape, lanes): (Shape, usize),
    pairs: bool,
) -> (Blocking, Vec<Vec<Patch>>) {
    let blocking = Blocking::new::<T>(isa, placement, shape.k, lanes, pairs);
    (blocking, by_crew(placement, shape, blocking.tile(), lanes))
}

/// The side of the smallest square product whose packing hides behind its arithmetic. It has a
/// tile for each row to pack, and a quarter more for edges and for the starts of pieces.
pub fn shortest_overlapped<T: Real>(isa: Isa) -> usize {
    let (rows, columns) = tile_of::<T>(isa);
    rows * columns * 5 / 4
}

/// The most lanes that a team can have.
pub fn most_lanes(placement: &Placement) -> usize {
    let nodes = crews_by_node(placement);
    nodes.iter().map(|crews| crews.iter().map(Vec::len).sum()).min().unwrap_or(1)
}

impl<T: Real> Native<T> {
    /// For calls with at least so many `products` in each lane, and mostly with `pairs` or not.
    pub fn new(
        team: &Team,
        isa: Isa,
        (shape, lanes): (Shape, usize),
        products: usize,
        pairs: bool,
    ) -> Result<Self> {
        let (blocking, patches) = plan::<T>(team.placement(), isa, (shape, lanes), pairs);
        let crews = team.region(|worker| {
            patches.iter().enumerate().find_map(|(lane, patches)| {
                let patch = patches.iter().find(|patch| patch.threads[0] == worker.index())?;
                Some(Workspace::new(&blocking, lane, patch, products))
            })
        })?;
        Ok(Self { isa, blocking, crews: crews.into_iter().flatten().collect::<Result<_>>()? })
    }

    pub fn bytes(&self) -> usize {
        self.crews.iter().flat_map(Workspace::buffers).map(size_of_val).sum()
    }

    pub fn tile(&self) -> Tile {
        self.blocking.tile()
    }

    pub fn list_pages(&self, census: &mut Census) {
        for crew in &self.crews {
            crew.buffers().for_each(|buffer| census.own(crew.patch.threads[0], buffer));
        }
    }

    /// After a failed region.
    pub fn recover(&mut self) {
        self.crews.iter_mut().for_each(Workspace::recover);
    }

    /// Lends the buffers to one region. Each worker takes the `Member` with its own index.
    ///
    /// With a `balance` they use Winograd's inner product. It is a power of two that multiplies A and
    /// divides B, and brings them to one size.
    pub fn members(&mut self, balance: Option<f64>) -> Vec<Member<'_, T>> {
        let members =
            self.crews.iter_mut().flat_map(|crew| crew.members(self.isa, self.blocking, balance));
        members.sorted_by_key(|(thread, _)| *thread).map(|(_, member)| member).collect()
    }
}
