//! The loops over MC, NC and KC, as the threads of one L3 group run them together.
//!
//! The group works in rounds, with a barrier before each. A round multiplies one packed panel of A
//! by one of B, or several such panels if the group is so large that one is soon done. Each thread
//! takes chunks of the round's tiles, and with each chunk it packs the same fraction of the next
//! round's panels into a second set of buffers. So only the first round waits for its packing.
#![allow(unsafe_code)]

use std::iter::Peekable;
use std::ops::Range;
use std::sync::Arc;

use itertools::iproduct;

use super::blocking::Blocking;
use super::work_sharing::{Lookahead, Rectangle, TileOrder};
use crate::affinity::{Barrier, Touches, Worker, touches};
use crate::data::Buffer;
use crate::kernels::gemm::kernel::macro_kernel::MacroKernel;
use crate::kernels::gemm::kernel::next_block::NextBlock;
use crate::kernels::gemm::operands::shape::Shape;
use crate::kernels::gemm::operands::terms::{Product, map};
use crate::kernels::gemm::operands::view::RawView;
use crate::kernels::gemm::packing::layout::{Rows, Side};
use crate::kernels::gemm::packing::packer::Packer;
use crate::kernels::gemm::registers::inner_product::row_corrections_len;
use crate::kernels::gemm::registers::tile::{K_UNROLL, Tiled};
use crate::kernels::gemm::threads::partition::Submatrix;
use crate::kernels::shared::ranges::steps;
use crate::kernels::shared::tickets::Tickets;
use crate::simd::{Isa, Real};

/// An L3 group's packing buffers and barrier, which last from one parallel region to the next.
pub struct Workspace<T> {
    sub_team: usize,
    /// The group's threads, and their part of C.
    pub submatrix: Submatrix,
    /// The most panels in a round.
    panels_per_round: usize,
    /// The packed panels of A, and of B. Each buffer holds two rounds.
    panels: [Buffer<T>; 2],
    barrier: Barrier,
}

impl<T: Real> Workspace<T> {
    /// Allocates the buffers on the calling thread's NUMA node, for calls with so many `products`.
    pub fn new(
        blocking: &Blocking,
        sub_team: usize,
        submatrix: &Submatrix,
        products: usize,
    ) -> crate::Result<Self> {
        let (panels_per_round, [mc, nc]) =
            (blocking.panels_per_round(submatrix, products), blocking.mc_nc(submatrix));
        let buffer =
            |rows: usize, stride: usize| Buffer::touched(2 * panels_per_round * rows * stride);
        let panels = [
            buffer(mc / blocking.mr, blocking.strides[0])?,
            buffer(nc / blocking.nr, blocking.strides[1])?,
        ];
        Ok(Self {
            sub_team,
            submatrix: submatrix.clone(),
            panels_per_round,
            panels,
            barrier: Barrier::new(submatrix.threads.len()),
        })
    }

    pub fn buffers(&self) -> impl Iterator<Item = &[T]> {
        self.panels.iter().map(|buffer| &buffer[..])
    }

    /// Resets the barrier after a failed region, whose threads may have left it at different times.
    pub fn recover(&mut self) {
        self.barrier = Barrier::new(self.submatrix.threads.len());
    }

    /// Lends the buffers to one region. Gives a handle for each thread, with its index in the team.
    pub fn per_thread(
        &mut self,
        isa: Isa,
        blocking: Blocking,
        balance: Option<f64>,
    ) -> impl Iterator<Item = (usize, NativeThread<'_, T>)> {
        let Self { sub_team, submatrix, panels_per_round, panels: [a, b], barrier } = self;
        let panels =
            [(a, blocking.strides[0]), (b, blocking.strides[1])].map(|(buffer, stride)| {
                let rows = buffer.len() / stride;
                RawView::of_mut(buffer, rows, stride)
            });
        let counters = submatrix.threads.iter().map(|_| Tickets::default()).collect();
        let group = Arc::new(L3Group {
            isa,
            blocking,
            balance,
            submatrix,
            panels_per_round: *panels_per_round,
            panels,
            barrier,
            counters,
        });
        let ranks = group.submatrix.threads.iter().enumerate();
        ranks.map(move |(rank, &thread)| {
            (thread, NativeThread { sub_team: *sub_team, group: group.clone(), rank, round: 0 })
        })
    }
}

/// An MC×KC panel of A, a KC×NC panel of B, and the part of C that they update.
type Panel<'a, T> = Product<RawView<'a, T>>;

/// What the threads of an L3 group share during a region.
struct L3Group<'a, T> {
    isa: Isa,
    blocking: Blocking,
    /// With Winograd's inner product, the power of two that multiplies A and divides B.
    balance: Option<f64>,
    submatrix: &'a Submatrix,
    panels_per_round: usize,
    /// The packed panels of two rounds, for A and for B. Each row of a view is one micro-panel.
    panels: [RawView<'a, T>; 2],
    barrier: &'a Barrier,
    /// For each thread, how many tiles of its own range have been taken in this round.
    counters: Vec<Tickets>,
}

/// One thread's handle on the native GEMM during a region.
pub struct NativeThread<'a, T> {
    pub sub_team: usize,
    group: Arc<L3Group<'a, T>>,
    /// The thread's index within its L3 group.
    rank: usize,
    /// The number of rounds done, whose parity tells which buffers hold the next.
    round: u32,
}

impl<'a, T: Real> NativeThread<'a, T> {
    /// Carries out the products in turn. Their results are complete after the team's next barrier.
    ///
    /// # Safety
    /// Every thread of a sub-team makes the same call, with a barrier of the team before any makes
    /// another. Until then nothing else touches the destinations or writes the operands. No
    /// destination overlaps an operand, or another destination of its own product, and those of two
    /// products are the same or disjoint. If the region before failed, [`Workspace::recover`] has
    /// been called since.
    pub unsafe fn multiply(
        &mut self,
        worker: &Worker,
        products: impl Iterator<Item = Product<RawView<'a, T>>>,
    ) {
        let group = &*self.group;
        let mut panels = products.flat_map(|product| group.panels_of(product)).peekable();
        let (mut now, mut next) = (Vec::new(), Vec::new());
        group.take_round(&mut panels, &mut next);
        for (index, first) in next.iter().enumerate() {
            let (slot, share) = (group.slot(self.round, index), self.rank..self.rank + 1);
            // SAFETY: ranks are distinct, and a barrier has passed since any buffer was read.
            unsafe { group.packer(first, slot, share, group.submatrix.threads.len(), 0) }.finish();
        }
        while !next.is_empty() {
            std::mem::swap(&mut now, &mut next);
            group.take_round(&mut panels, &mut next);
            group.barrier.wait(worker, self.rank);
            // SAFETY: all threads have now packed this round, and finished with the one before.
            unsafe { group.multiply_round(&now, &next, self.rank, self.round) };
            self.round += 1;
        }
    }
}

impl<'a, T: Real> L3Group<'a, T> {
    /// Cuts this group's part of a product into panels, with k as the innermost loop.
    fn panels_of(&self, product: Product<RawView<'a, T>>) -> impl Iterator<Item = Panel<'a, T>> {
        let [mc, nc] = self.blocking.mc_nc(self.submatrix);
        let k_ranges = steps(0..product.a[0].block.columns(), self.blocking.kc);
        let (rows, columns) =
            (steps(self.submatrix.rows.clone(), mc), steps(self.submatrix.columns.clone(), nc));
        iproduct!(rows, columns, k_ranges).map(move |(rows, columns, ks)| {
            let mut c = map(&product.c, |c| c.part(rows.clone(), columns.clone()));
            c.iter_mut().for_each(|c| c.overwrite &= ks.start == 0);
            let a = map(&product.a, |a| a.part(rows.clone(), ks.clone()));
            Product { a, b: map(&product.b, |b| b.part(ks.clone(), columns.clone())), c }
        })
    }

    /// Fills `round` with the next panels. Their parts of C have one shape, so that they can be cut
    /// into the same chunks.
    fn take_round(
        &self,
        panels: &mut Peekable<impl Iterator<Item = Panel<'a, T>>>,
        round: &mut Vec<Panel<'a, T>>,
    ) {
        let extents = |panel: &Panel<T>| (panel.shape().m, panel.shape().n);
        round.clear();
        while let Some(panel) = panels.next_if(|panel| {
            round.len() < self.panels_per_round
                && round.first().is_none_or(|first| extents(first) == extents(panel))
        }) {
            round.push(panel);
        }
    }

    /// Which place in the buffers holds the panel with this `index` in a `round`.
    fn slot(&self, round: u32, index: usize) -> usize {
        round as usize % 2 * self.panels_per_round + index
    }

    /// The packed A and the packed B of a `panel`, with one micro-panel in each row.
    fn packed(&self, panel: &Panel<'a, T>, slot: usize) -> [RawView<'a, T>; 2] {
        let Blocking { mr, nr, .. } = self.blocking;
        let Shape { m, k, n } = panel.shape();
        let a_micro_panel_len =
            mr * k.next_multiple_of(K_UNROLL) + row_corrections_len(self.balance.is_some());
        [(self.panels[0], m, mr, a_micro_panel_len), (self.panels[1], n, nr, nr * k)].map(
            |(all, len, unit, elements)| {
                let first = slot * (all.rows() / (2 * self.panels_per_round));
                all.part(first..first + len.div_ceil(unit), 0..elements)
            },
        )
    }

    /// A packer for the fraction `share`/`whole` of a panel, which spreads its work over so many
    /// `tiles`.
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
        let Blocking { mr, nr, .. } = self.blocking;
        let (Shape { m, k, n }, [packed_a, packed_b]) = (panel.shape(), self.packed(panel, slot));
        let [a_micro_panels, ks] =
            [packed_a.rows(), k].map(|len| len * share.start / whole..len * share.end / whole);
        let rows = m.min(a_micro_panels.start * mr)..m.min(a_micro_panels.end * mr);
        let parts = [
            (
                Side::A,
                map(&panel.a, |a| a.part(rows.clone(), 0..k)),
                packed_a.part(a_micro_panels, 0..packed_a.columns()),
            ),
            (
                Side::B,
                map(&panel.b, |b| b.part(ks.clone(), 0..n)),
                packed_b.part(0..packed_b.rows(), ks.start * nr..ks.end * nr),
            ),
        ];
        touches(|log| {
            for (_, sum, packed) in &parts {
                sum.iter().for_each(|term| term.block.log(log, false));
                packed.log(log, true);
            }
        });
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

    /// Takes chunks of tiles until the round is done. For each, it multiplies those tiles in every
    /// one of the `panels`, and packs the same fraction of the `next` ones.
    ///
    /// # Safety
    /// The whole L3 group is on this round, and its panels are packed.
    unsafe fn multiply_round(
        &self,
        panels: &[Panel<'a, T>],
        next: &[Panel<'a, T>],
        rank: usize,
        round: u32,
    ) {
        let [a_micro_panels, b_micro_panels] =
            self.packed(&panels[0], 0).map(|packed| packed.rows());
        let order = TileOrder::new(
            a_micro_panels,
            b_micro_panels,
            self.blocking.block_micro_panels,
            self.counters.len(),
        );
        let (own_range, has_several_panels) =
            (order.own_range(self.counters.len(), rank), panels.len() > 1);
        let columns = b_micro_panels * self.blocking.nr;
        let corrected_panels = if self.balance.is_some() { panels.len() } else { 0 };
        let mut all_corrections = vec![T::nan(); corrected_panels * columns];
        for chunk in order.chunks(&self.counters, rank, round) {
            let planned = if has_several_panels { &chunk } else { &own_range };
            for index in 0..panels.len().max(next.len()) {
                let slot = self.slot(round + 1, index);
                let (to_pack, share) = match next.get(index) {
                    Some(next) => (next, chunk.clone()),
                    None => (&panels[0], 0..0),
                };
                // SAFETY: the ticket makes this share of the next panel ours, and its buffers were
                // last read in the round before.
                let mut packer =
                    unsafe { self.packer(to_pack, slot, share, order.tiles(), chunk.len()) };
                if let Some(panel) = panels.get(index) {
                    let following = if has_several_panels {
                        (index + 1 < panels.len()).then(|| self.slot(round, index + 1))
                    } else {
                        next.first().map(|_| self.slot(round + 1, 0))
                    };
                    let slots = (self.slot(round, index), following);
                    touches(|log| self.log_share(log, panel, slots.0, &chunk, order.tiles()));
                    let rectangles = order.rectangles(chunk.clone(), planned.clone());
                    let corrections = all_corrections.chunks_mut(columns).nth(index);
                    // SAFETY: the ticket makes these tiles ours in every destination, and this round
                    // packs only into the other buffers.
                    unsafe {
                        self.multiply_tiles(panel, slots, rectangles, &mut packer, corrections)
                    };
                }
                packer.finish();
            }
        }
    }

    /// Tells virtual time of some tiles as the same fraction of the packed panels and of C's rows.
    /// The group shares a cache, so it matters little who touches which.
    fn log_share(
        &self,
        log: &mut Touches,
        panel: &Panel<'a, T>,
        slot: usize,
        chunk: &Range<usize>,
        tiles: usize,
    ) {
        let share = |all: RawView<'a, T>| {
            all.part(
                all.rows() * chunk.start / tiles..all.rows() * chunk.end / tiles,
                0..all.columns(),
            )
        };
        self.packed(panel, slot).into_iter().for_each(|packed| share(packed).log(log, false));
        panel.c.iter().for_each(|c| share(c.block).log(log, true));
    }

    /// Runs the macro-kernel on each of the `rectangles` of a panel. The panel that the thread
    /// takes next, if known, is in the `following` slot, whose first block is prefetched.
    ///
    /// # Safety
    /// Nobody else touches these parts of C, or writes the buffers of the `slot`.
    unsafe fn multiply_tiles(
        &self,
        panel: &Panel<'a, T>,
        (slot, following): (usize, Option<usize>),
        rectangles: impl Iterator<Item = Rectangle>,
        packer: &mut Packer<'a, T>,
        mut corrections: Option<&mut [T]>,
    ) {
        let (Blocking { mr, nr, .. }, Shape { m, n, .. }) = (self.blocking, panel.shape());
        // SAFETY: as the caller promises.
        let [a_micro_panels, b_micro_panels] =
            self.packed(panel, slot).map(|packed| unsafe { packed.read() });
        for Rectangle { a_micro_panels: down, b_micro_panels: across, lookahead } in rectangles {
            let next_block =
                lookahead.and_then(|Lookahead { b_micro_panels, is_in_panel, after_tiles }| {
                    let [_, all] = self.packed(panel, if is_in_panel { slot } else { following? });
                    Some(NextBlock::new(all.part(b_micro_panels, 0..0), after_tiles))
                });
            let rows = down.start * mr..m.min(down.end * mr);
            let columns = across.start * nr..n.min(across.end * nr);
            // SAFETY: as the caller promises.
            let c =
                &mut map(&panel.c, |c| unsafe { c.part(rows.clone(), columns.clone()).write() });
            let corrections = corrections.as_mut().map(|all| &mut all[columns.start..]);
            let (a_micro_panels, b_micro_panels) = (
                a_micro_panels.part(down, 0..a_micro_panels.raw().columns()),
                b_micro_panels.part(across, 0..b_micro_panels.raw().columns()),
            );
            self.isa.run(Tiled(MacroKernel {
                a_micro_panels,
                b_micro_panels,
                c,
                packer,
                next_block: next_block.unwrap_or(NextBlock::UNKNOWN),
                corrections,
            }));
        }
    }
}
