//! How a crew multiplies: round after round of panels, with a barrier before each.
//!
//! Members draw pieces of a panel's product, and with each piece comes the same share of packing
//! a panel of the next round into other buffers. So only the first round waits to be packed. A
//! round is one panel, or several in a crew so large that a panel is soon done.
#![allow(unsafe_code)]

use std::iter::Peekable;
use std::ops::Range;
use std::sync::Arc;

use itertools::iproduct;

use super::Shape;
use super::blocking::Blocking;
use super::micro::MultiplyBlock;
use super::next_block::NextBlock;
use super::pack::{Rows, Side};
use super::packer::Packer;
use super::pairs::sliver_tail;
use super::partition::Patch;
use super::pieces::{Onward, Rectangle, Tiling};
use super::terms::{Product, map};
use super::tile::{STEP, Tiled};
use super::view::Window;
use crate::affinity::{Barrier, Worker};
use crate::data::Buffer;
use crate::kernels::shared::ranges::steps;
use crate::kernels::shared::tickets::Tickets;
use crate::simd::{Isa, Real};

/// What a crew keeps from one region to the next.
pub struct Workspace<T> {
    lane: usize,
    pub patch: Patch,
    /// The most panels in a round.
    batch: usize,
    /// Two rounds of panels of A, and two of B.
    panels: [Buffer<T>; 2],
    barrier: Barrier,
}

impl<T: Real> Workspace<T> {
    /// On pages that the calling thread touches.
    pub fn new(
        blocking: &Blocking,
        lane: usize,
        patch: &Patch,
        products: usize,
    ) -> crate::Result<Self> {
        let (batch, [height, width]) = (blocking.batch(patch, products), blocking.panel(patch));
        let buffer = |rows: usize, stride: usize| Buffer::touched(2 * batch * rows * stride);
        let panels = [
            buffer(height / blocking.tile_rows, blocking.strides[0])?,
            buffer(width / blocking.tile_columns, blocking.strides[1])?,
        ];
        Ok(Self {
            lane,
            patch: patch.clone(),
            batch,
            panels,
            barrier: Barrier::new(patch.threads.len()),
        })
    }

    pub fn buffers(&self) -> impl Iterator<Item = &[T]> {
        self.panels.iter().map(|buffer| &buffer[..])
    }

    /// After a failed region, whose members may have left their barriers at different times.
    pub fn recover(&mut self) {
        self.barrier = Barrier::new(self.patch.threads.len());
    }

    /// Lends the buffers to one region: each member, with the index of its thread.
    pub fn members(
        &mut self,
        isa: Isa,
        blocking: Blocking,
        balance: Option<f64>,
    ) -> impl Iterator<Item = (usize, Member<'_, T>)> {
        let Self { lane, patch, batch, panels: [a, b], barrier } = self;
        let panels =
            [(a, blocking.strides[0]), (b, blocking.strides[1])].map(|(buffer, stride)| {
                let rows = buffer.len() / stride;
                Window::of_mut(buffer, rows, stride)
            });
        let stretches = patch.threads.iter().map(|_| Tickets::default()).collect();
        let crew = Arc::new(Crew {
            isa,
            blocking,
            balance,
            patch,
            batch: *batch,
            panels,
            barrier,
            stretches,
        });
        let ranks = crew.patch.threads.iter().enumerate();
        ranks.map(move |(rank, &thread)| {
            (thread, Member { lane: *lane, crew: crew.clone(), rank, round: 0 })
        })
    }
}

/// A part of a product that fits the buffers.
type Panel<'a, T> = Product<Window<'a, T>>;

struct Crew<'a, T> {
    isa: Isa,
    blocking: Blocking,
    balance: Option<f64>,
    patch: &'a Patch,
    batch: usize,
    /// For A and for B: the panels of two rounds, with a sliver or a strip in each row.
    panels: [Window<'a, T>; 2],
    barrier: &'a Barrier,
    /// How far each member's stretch of the panel has been dealt.
    stretches: Vec<Tickets>,
}

/// One thread's part in the products of a region.
pub struct Member<'a, T> {
    pub lane: usize,
    crew: Arc<Crew<'a, T>>,
    rank: usize,
    /// The number of rounds done, whose parity tells which buffers hold the next.
    round: u32,
}

impl<'a, T: Real> Member<'a, T> {
    /// Carries out the products in turn. Their results are complete after the team's next barrier.
    ///
    /// # Safety
    /// Every member of a lane makes the same call, with a barrier of the team before any makes another. Until
    /// then nothing else touches the destinations or writes the operands. No destination overlaps
    /// an operand, or another destination of its own product, and those of two products are the
    /// same or disjoint. If the region before failed, [`Workspace::recover`] has been called since.
    pub unsafe fn multiply(
        &mut self,
        worker: &Worker,
        products: impl Iterator<Item = Product<Window<'a, T>>>,
    ) {
        let crew = &*self.crew;
        let mut panels = products.flat_map(|product| crew.panels_of(product)).peekable();
        let (mut now, mut next) = (Vec::new(), Vec::new());
        crew.take_round(&mut panels, &mut next);
        for (index, first) in next.iter().enumerate() {
            let (slot, share) = (crew.slot(self.round, index), self.rank..self.rank + 1);
            // SAFETY: ranks are distinct, and a barrier has passed since any buffer was read.
            unsafe { crew.packer(first, slot, share, crew.patch.threads.len(), 0) }.finish();
        }
        while !next.is_empty() {
            std::mem::swap(&mut now, &mut next);
            crew.take_round(&mut panels, &mut next);
            crew.barrier.wait(worker, self.rank);
            // SAFETY: all members have now packed this round, and finished with the one before.
            unsafe { crew.multiply_round(&now, &next, self.rank, self.round) };
            self.round += 1;
        }
    }
}

impl<'a, T: Real> Crew<'a, T> {
    /// This crew's part of a product.
    fn panels_of(&self, product: Product<Window<'a, T>>) -> impl Iterator<Item = Panel<'a, T>> {
        let [height, width] = self.blocking.panel(self.patch);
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

    /// The next panels whose parts of C have one shape, and so can be cut into the same pieces.
    fn take_round(
        &self,
        panels: &mut Peekable<impl Iterator<Item = Panel<'a, T>>>,
        round: &mut Vec<Panel<'a, T>>,
    ) {
        let extents = |panel: &Panel<T>| (panel.shape().m, panel.shape().n);
        round.clear();
        while let Some(panel) = panels.next_if(|panel| {
            round.len() < self.batch
                && round.first().is_none_or(|first| extents(first) == extents(panel))
        }) {
            round.push(panel);
        }
    }

    /// The buffer of a round's panel.
    fn slot(&self, round: u32, index: usize) -> usize {
        round as usize % 2 * self.batch + index
    }

    /// Where the slivers and the strips of a panel go.
    fn packed(&self, panel: &Panel<'a, T>, slot: usize) -> [Window<'a, T>; 2] {
        let Blocking { tile_rows, tile_columns, .. } = self.blocking;
        let Shape { m, k, n } = panel.shape();
        let of_sliver = tile_rows * k.next_multiple_of(STEP) + sliver_tail(self.balance.is_some());
        [
            (self.panels[0], m, tile_rows, of_sliver),
            (self.panels[1], n, tile_columns, tile_columns * k),
        ]
        .map(|(all, len, unit, elements)| {
            let first = slot * (all.rows() / (2 * self.batch));
            all.part(first..first + len.div_ceil(unit), 0..elements)
        })
    }

    /// A packer for the fraction `share`/`whole` of a panel, paced for `tiles` tiles.
    ///
    /// # Safety
    /// Nobody reads this slot's buffers, or packs an overlapping share, while the packer lives.
    unsafe fn packer(
        &self,
        panel: &Panel<'a, T>,
        slot: usize,
        share: Range<usize>,
        whole: usize,
        tiles: usize,
    ) -> Packer<'a, T> {
        let Blocking { tile_rows, tile_columns, .. } = self.blocking;
        let (Shape { m, k, n }, [all_slivers, all_strips]) =
            (panel.shape(), self.packed(panel, slot));
        let [slivers, depth] =
            [all_slivers.rows(), k].map(|len| len * share.start / whole..len * share.end / whole);
        let rows = m.min(slivers.start * tile_rows)..m.min(slivers.end * tile_rows);
        let parts = [
            (
                Side::A,
                map(&panel.a, |a| a.part(rows.clone(), 0..k)),
                all_slivers.part(slivers, 0..all_slivers.columns()),
            ),
            (
                Side::B,
                map(&panel.b, |b| b.part(depth.clone(), 0..n)),
                all_strips.part(
                    0..all_strips.rows(),
                    depth.start * tile_columns..depth.end * tile_columns,
                ),
            ),
        ];
        let operands = parts.map(|(side, mut sum, packed)| {
            if let Some(balance) = self.balance {
                let factor = if side == Side::A { balance } else { 1.0 / balance };
                sum.iter_mut().for_each(|term| term.sign *= factor);
            }
            // SAFETY: nobody writes the operands, and the share makes these parts of the buffers ours.
            unsafe { Rows { side, sum: map(&sum, |term| term.read()), packed: packed.write() } }
        });
        Packer::new(self.isa, operands, tiles, self.balance.is_some())
    }

    /// Takes pieces until the round is done. A piece is the same tiles of every panel, and with it
    /// comes as much of the packing of `next`.
    ///
    /// # Safety
    /// The whole crew is on this round, and its panels are packed.
    unsafe fn multiply_round(
        &self,
        panels: &[Panel<'a, T>],
        next: &[Panel<'a, T>],
        rank: usize,
        round: u32,
    ) {
        let [slivers, strips] = self.packed(&panels[0], 0).map(|packed| packed.rows());
        let tiling = Tiling::new(slivers, strips, self.blocking.block_strips, self.stretches.len());
        let (home, is_batch) = (tiling.home(self.stretches.len(), rank), panels.len() > 1);
        let columns = strips * self.blocking.tile_columns;
        let paired = if self.balance.is_some() { panels.len() } else { 0 };
        let mut surpluses = vec![T::nan(); paired * columns];
        for piece in tiling.pieces(&self.stretches, rank, round) {
            let route = if is_batch { &piece } else { &home };
            for index in 0..panels.len().max(next.len()) {
                let slot = self.slot(round + 1, index);
                let (to_pack, share) = match next.get(index) {
                    Some(next) => (next, piece.clone()),
                    None => (&panels[0], 0..0),
                };
                // SAFETY: the ticket makes this share of the next panel ours, and its buffers were
                // last read in the round before.
                let mut packer =
                    unsafe { self.packer(to_pack, slot, share, tiling.tiles(), piece.len()) };
                if let Some(panel) = panels.get(index) {
                    let following = if is_batch {
                        (index + 1 < panels.len()).then(|| self.slot(round, index + 1))
                    } else {
                        next.first().map(|_| self.slot(round + 1, 0))
                    };
                    let slots = (self.slot(round, index), following);
                    let rectangles = tiling.rectangles(piece.clone(), route.clone());
                    let surplus = surpluses.chunks_mut(columns).nth(index);
                    // SAFETY: the ticket makes these tiles ours in every destination, and this round
                    // packs only into the other buffers.
                    unsafe { self.multiply_tiles(panel, slots, rectangles, &mut packer, surplus) };
                }
                packer.finish();
            }
        }
    }

    /// The member's route leads on to the panel in the `following` slot, if that is known.
    ///
    /// # Safety
    /// Nobody else touches these parts of C, or writes the buffers of the `slot`.
    unsafe fn multiply_tiles(
        &self,
        panel: &Panel<'a, T>,
        (slot, following): (usize, Option<usize>),
        rectangles: impl Iterator<Item = Rectangle>,
        packer: &mut Packer<'a, T>,
        mut surplus: Option<&mut [T]>,
    ) {
        let (Blocking { tile_rows, tile_columns, .. }, Shape { m, n, .. }) =
            (self.blocking, panel.shape());
        // SAFETY: as the caller promises.
        let [slivers, strips] = self.packed(panel, slot).map(|packed| unsafe { packed.read() });
        for Rectangle { slivers: down, strips: across, onward } in rectangles {
            let next_block = onward.and_then(|Onward { strips, is_in_panel, after_tiles }| {
                let [_, all] = self.packed(panel, if is_in_panel { slot } else { following? });
                Some(NextBlock::new(all.part(strips, 0..0), after_tiles))
            });
            let rows = down.start * tile_rows..m.min(down.end * tile_rows);
            let columns = across.start * tile_columns..n.min(across.end * tile_columns);
            // SAFETY: as the caller promises.
            let c =
                &mut map(&panel.c, |c| unsafe { c.part(rows.clone(), columns.clone()).write() });
            let surplus = surplus.as_mut().map(|all| &mut all[columns.start..]);
            let (slivers, strips) = (
                slivers.part(down, 0..slivers.window().columns()),
                strips.part(across, 0..strips.window().columns()),
            );
            self.isa.run(Tiled(MultiplyBlock {
                slivers,
                strips,
                c,
                packer,
                next_block: next_block.unwrap_or(NextBlock::UNKNOWN),
                surplus,
            }));
        }
    }
}
