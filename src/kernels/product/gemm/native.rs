//! The packed GEMM: each crew, the threads of one L3 cache and NUMA node, shares packed panels.
//!
//! A crew takes its patch of C panel by panel. Members draw pieces of the panel's product,
//! and with each piece comes the same share of packing the next panel into the other
//! buffer. So there is one barrier a panel, and only the very first panel waits to be packed.
#![allow(unsafe_code)]

use std::ops::Range;
use std::sync::Arc;

use itertools::iproduct;

use super::Shape;
use super::blocking::{Blocking, even_step};
use super::micro::MultiplyBlock;
use super::pack::{Packer, Rows};
use super::partition::{Patch, Tile, by_crew};
use super::pieces::{Rectangle, Tiling};
use super::terms::{Product, map};
use super::tile::Tiled;
use super::view::Window;
use crate::Result;
use crate::affinity::{Barrier, Placement, Team, Worker};
use crate::data::Buffer;
use crate::data::memory::Census;
use crate::kernels::shared::ranges::steps;
use crate::kernels::shared::tickets::Tickets;
use crate::simd::{Isa, Real};

/// The plan and the packing buffers for products of one shape.
pub struct Native<T> {
    isa: Isa,
    blocking: Blocking,
    crews: Vec<Workspace<T>>,
}

/// What a crew keeps from one region to the next.
struct Workspace<T> {
    patch: Patch,
    /// Two panels of A, and two of B.
    panels: [Buffer<T>; 2],
    barrier: Barrier,
}

/// The block sizes for a shape, and the rectangle of C for each crew.
pub fn plan<T: Real>(placement: &Placement, isa: Isa, shape: Shape) -> (Blocking, Vec<Patch>) {
    let blocking = Blocking::new::<T>(isa, placement, shape.k);
    (blocking, by_crew(placement, shape, blocking.tile()))
}

/// The rows and the columns of a patch's panels.
pub fn panel_extents(blocking: &Blocking, patch: &Patch) -> [usize; 2] {
    [(&patch.rows, blocking.tile_rows), (&patch.columns, blocking.tile_columns)]
        .map(|(range, unit)| even_step(range.len(), blocking.panel_side, unit))
}

impl<T: Real> Native<T> {
    pub fn new(team: &Team, isa: Isa, shape: Shape) -> Result<Self> {
        let (blocking, patches) = plan::<T>(team.placement(), isa, shape);
        let crews = team.region(|worker| {
            let patch = patches.iter().find(|patch| patch.threads[0] == worker.index())?;
            let [a, b] = panel_extents(&blocking, patch)
                .map(|side| Buffer::touched(2 * side * blocking.depth));
            let barrier = Barrier::new(patch.threads.len());
            Some(a.and_then(|a| Ok(Workspace { patch: patch.clone(), panels: [a, b?], barrier })))
        })?;
        Ok(Self { isa, blocking, crews: crews.into_iter().flatten().collect::<Result<_>>()? })
    }

    pub fn bytes(&self) -> usize {
        self.crews.iter().flat_map(|crew| &crew.panels).map(|buffer| size_of_val(&buffer[..])).sum()
    }

    pub fn tile(&self) -> Tile {
        self.blocking.tile()
    }

    pub fn list_pages(&self, census: &mut Census) {
        for Workspace { patch, panels, .. } in &self.crews {
            panels.iter().for_each(|panel| census.own(patch.threads[0], panel));
        }
    }

    /// After a failed region, whose members may have left their barriers at different times.
    pub fn recover(&mut self) {
        for crew in &mut self.crews {
            crew.barrier = Barrier::new(crew.patch.threads.len());
        }
    }

    /// Lends the buffers to one region. Each worker takes the `Member` with its own index.
    pub fn members(&mut self) -> Vec<Member<'_, T>> {
        let (isa, blocking, mut members) = (self.isa, self.blocking, Vec::new());
        for Workspace { patch, panels: [a, b], barrier } in &mut self.crews {
            let panels =
                [(a, blocking.tile_rows), (b, blocking.tile_columns)].map(|(buffer, unit)| {
                    let (len, row) = (buffer.len(), unit * blocking.depth);
                    Window::of_mut(buffer, len / row, row)
                });
            let stretches = patch.threads.iter().map(|_| Tickets::default()).collect();
            let crew = Arc::new(Crew { isa, blocking, patch, panels, barrier, stretches });
            members.extend((0..crew.patch.threads.len()).map(|rank| Member {
                crew: crew.clone(),
                rank,
                round: 0,
            }));
        }
        members.sort_by_key(|member| member.crew.patch.threads[member.rank]);
        members
    }
}

struct Crew<'a, T> {
    isa: Isa,
    blocking: Blocking,
    patch: &'a Patch,
    /// For A and for B: two panels, one above the other, with a sliver or a strip in each row.
    panels: [Window<'a, T>; 2],
    barrier: &'a Barrier,
    /// How far each member's stretch of the panel has been dealt.
    stretches: Vec<Tickets>,
}

/// One thread's part in the products of a region.
pub struct Member<'a, T> {
    crew: Arc<Crew<'a, T>>,
    rank: usize,
    /// The number of panels done, whose parity tells which buffer holds the next.
    round: u32,
}

impl<'a, T: Real> Member<'a, T> {
    /// Carries out the products in turn. Their results are complete after the team's next barrier.
    ///
    /// # Safety
    /// Every member makes the same call, with a barrier of the team before any makes another. Until
    /// then nothing else touches the destinations or writes the operands. No destination overlaps
    /// an operand, or another destination of its own product. If the region before failed,
    /// [`Native::recover`] has been called since.
    pub unsafe fn multiply(
        &mut self,
        worker: &Worker,
        products: impl Iterator<Item = Product<Window<'a, T>>>,
    ) {
        let crew = &*self.crew;
        let mut panels = products.flat_map(|product| crew.panels_of(product)).peekable();
        if let Some(first) = panels.peek() {
            // SAFETY: ranks are distinct, and a barrier has passed since either buffer was read.
            unsafe {
                crew.packer(
                    first,
                    self.round,
                    self.rank..self.rank + 1,
                    crew.patch.threads.len(),
                    0,
                )
            }
            .finish();
        }
        while let Some(panel) = panels.next() {
            crew.barrier.wait(worker, self.rank);
            // SAFETY: all members have now packed this panel, and finished with the one before.
            unsafe { crew.multiply_panel(&panel, panels.peek(), self.rank, self.round) };
            self.round += 1;
        }
    }
}

impl<'a, T: Real> Crew<'a, T> {
    /// This crew's part of a product, as products that each fit the buffers.
    fn panels_of(
        &self,
        product: Product<Window<'a, T>>,
    ) -> impl Iterator<Item = Product<Window<'a, T>>> {
        let [height, width] = panel_extents(&self.blocking, self.patch);
        let depths = steps(0..product.a[0].block.columns(), self.blocking.depth);
        let (rows, columns) =
            (steps(self.patch.rows.clone(), height), steps(self.patch.columns.clone(), width));
        iproduct!(rows, columns, depths).map(move |(rows, columns, depth)| {
            let mut c = map(&product.c, |c| c.part(rows.clone(), columns.clone()));
            c.iter_mut().for_each(|c| c.overwrite &= depth.start == 0);
            let a = map(&product.a, |a| a.part(rows.clone(), depth.clone()));
            Product { a, b: map(&product.b, |b| b.part(depth.clone(), columns.clone())), c }
        })
    }

    /// Where the slivers and the strips of a round's panel go.
    fn packed(&self, panel: &Product<Window<'a, T>>, round: u32) -> [Window<'a, T>; 2] {
        let Blocking { tile_rows, tile_columns, step, .. } = self.blocking;
        let Shape { m, k, n } = panel.shape();
        [
            (self.panels[0], m, tile_rows, k.next_multiple_of(step)),
            (self.panels[1], n, tile_columns, k),
        ]
        .map(|(both, len, unit, depth)| {
            let first = round as usize % 2 * (both.rows() / 2);
            both.part(first..first + len.div_ceil(unit), 0..unit * depth)
        })
    }

    /// A packer for the fraction `share`/`whole` of a panel, paced for `tiles` tiles.
    ///
    /// # Safety
    /// Nobody reads this round's buffers, or packs an overlapping share, while the packer lives.
    unsafe fn packer(
        &self,
        panel: &Product<Window<'a, T>>,
        round: u32,
        share: Range<usize>,
        whole: usize,
        tiles: usize,
    ) -> Packer<'a, T> {
        let Blocking { tile_rows, tile_columns, .. } = self.blocking;
        let (Shape { m, k, n }, [all_slivers, all_strips]) =
            (panel.shape(), self.packed(panel, round));
        let [slivers, depth] =
            [all_slivers.rows(), k].map(|len| len * share.start / whole..len * share.end / whole);
        let rows = m.min(slivers.start * tile_rows)..m.min(slivers.end * tile_rows);
        let parts = [
            (
                map(&panel.a, |a| a.part(rows.clone(), 0..k)),
                all_slivers.part(slivers, 0..all_slivers.columns()),
            ),
            (
                map(&panel.b, |b| b.part(depth.clone(), 0..n)),
                all_strips.part(
                    0..all_strips.rows(),
                    depth.start * tile_columns..depth.end * tile_columns,
                ),
            ),
        ];
        // SAFETY: nobody writes the operands, and the share makes these parts of the buffers ours.
        let operands = parts.map(|(sum, packed)| unsafe {
            Rows { sum: map(&sum, |term| term.read()), packed: packed.write() }
        });
        Packer::new(self.isa, operands, tiles)
    }

    /// Takes pieces of the panel until it is done, packing as much of `next` with each.
    ///
    /// # Safety
    /// The whole crew is on this round, and its panel is packed.
    unsafe fn multiply_panel(
        &self,
        panel: &Product<Window<'a, T>>,
        next: Option<&Product<Window<'a, T>>>,
        rank: usize,
        round: u32,
    ) {
        let Blocking { tile_rows, tile_columns, block_strips, .. } = self.blocking;
        // SAFETY: this round packs only into the other buffers.
        let (Shape { m, n, .. }, [slivers, strips]) =
            (panel.shape(), self.packed(panel, round).map(|packed| unsafe { packed.read() }));
        let tiling = Tiling::new(
            slivers.window().rows(),
            strips.window().rows(),
            block_strips,
            self.stretches.len(),
        );
        for piece in tiling.pieces(&self.stretches, rank, round) {
            // SAFETY: the ticket makes this share of the next panel ours, and its buffers were last
            // read in the round before.
            let mut packer = next.map(|next| unsafe {
                self.packer(next, round + 1, piece.clone(), tiling.tiles(), piece.len())
            });
            for Rectangle { slivers: down, strips: across } in tiling.rectangles(piece) {
                let rows = down.start * tile_rows..m.min(down.end * tile_rows);
                let columns = across.start * tile_columns..n.min(across.end * tile_columns);
                // SAFETY: the ticket makes this part of C ours.
                let c = &mut map(&panel.c, |c| unsafe {
                    c.part(rows.clone(), columns.clone()).write()
                });
                let (slivers, strips) = (
                    slivers.part(down, 0..slivers.window().columns()),
                    strips.part(across, 0..strips.window().columns()),
                );
                self.isa.run(Tiled(MultiplyBlock { slivers, strips, c, packer: packer.as_mut() }));
            }
            packer.into_iter().for_each(Packer::finish);
        }
    }
}
