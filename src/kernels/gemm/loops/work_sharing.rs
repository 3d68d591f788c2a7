//! Shares a panel's tiles among the threads of an L3 group.
//!
//! Each thread owns the same range of tiles in every panel, so that its part of C stays in its
//! caches and on its NUMA node. It takes that range in shrinking chunks, as OpenMP's guided
//! schedule does, and then steals chunks from its neighbours.

use std::ops::Range;

use crate::affinity::share;
use crate::kernels::shared::tickets::Tickets;

/// The smallest chunk. Whoever takes one may have to bring its block of B into L2, which takes some
/// tiles to repay.
const FEWEST_TILES: usize = 24;
/// Where a thread would use a block of B with fewer micro-panels of A than this, blocks are made
/// narrower, down to half. A new block is harder to prefetch in time than a micro-panel of A.
const FEWEST_A_MICRO_PANELS: usize = 24;
/// The fewest micro-panels of A in a band of rows. A lone band is halved even so, since threads
/// that share micro-panels hold each other up.
const SMALLEST_BAND: usize = 32;
/// How many threads' ranges one thread takes chunks from, its own first.
const STEALING_REACH: usize = 8;

/// Some micro-panels of A times some of one block of B: one call of the macro-kernel.
#[derive(Clone, Debug)]
pub struct Rectangle {
    pub a_micro_panels: Range<usize>,
    pub b_micro_panels: Range<usize>,
    /// What to prefetch. A thread that is stealing does not know.
    pub lookahead: Option<Lookahead>,
}

/// The block of B that a thread needs next.
#[derive(Clone, Debug)]
pub struct Lookahead {
    pub b_micro_panels: Range<usize>,
    /// Whether the block is in this panel, and not in the next.
    pub is_in_panel: bool,
    /// How many tiles after the rectangle's start it is needed.
    pub after_tiles: usize,
}

/// A band of A's micro-panels times a whole block of B, and the numbers of those tiles.
struct Block {
    a_micro_panels: Range<usize>,
    b_micro_panels: Range<usize>,
    tiles: Range<usize>,
}

/// Numbers a panel's tiles in the order of the loops. From the outermost, those go over bands of
/// rows, blocks of B, the band's micro-panels of A, and the block's micro-panels of B. A chunk is a
/// range of these numbers.
#[derive(Clone, Copy, Debug)]
pub struct TileOrder {
    a_micro_panels: usize,
    b_micro_panels: usize,
    /// The micro-panels of A in a band.
    band: usize,
    /// The number of B's blocks. Their widths differ by one micro-panel at most, since a narrow
    /// block reads more of A for each tile.
    blocks: usize,
}

impl TileOrder {
    pub fn new(
        a_micro_panels: usize,
        b_micro_panels: usize,
        block_micro_panels: usize,
        threads: usize,
    ) -> Self {
        let bands = if a_micro_panels < SMALLEST_BAND {
            1
        } else {
            (a_micro_panels / SMALLEST_BAND).max(2)
        };
        let (bands, half_block) = (bands.min(threads), block_micro_panels.div_ceil(2));
        let widest = (a_micro_panels * b_micro_panels).div_ceil(threads * FEWEST_A_MICRO_PANELS);
        let blocks = b_micro_panels.div_ceil(widest.clamp(half_block, block_micro_panels));
        // With as many blocks as bands, a thread would prefetch the block that another is using.
        let blocks =
            if blocks == bands && bands > 1 { b_micro_panels.div_ceil(half_block) } else { blocks };
        Self { a_micro_panels, b_micro_panels, band: a_micro_panels.div_ceil(bands), blocks }
    }

    pub fn tiles(self) -> usize {
        self.a_micro_panels * self.b_micro_panels
    }

    /// The tiles that the thread with this `rank` owns.
    pub fn own_range(self, threads: usize, rank: usize) -> Range<usize> {
        share(self.tiles(), threads, rank)
    }

    /// The chunks that the thread with this `rank` gets. There is one of the `counters` for each
    /// thread.
    pub fn chunks(
        self,
        counters: &[Tickets],
        rank: usize,
        round: u32,
    ) -> impl Iterator<Item = Range<usize>> {
        let threads = counters.len();
        // Chunks shrink, so that all threads finish together.
        let size = move |left: usize| {
            if threads == 1 || left < 2 * FEWEST_TILES { left } else { left / 2 }
        };
        (rank..rank + threads.min(STEALING_REACH)).flat_map(move |owner| {
            let (counter, own_range) =
                (&counters[owner % threads], self.own_range(threads, owner % threads));
            std::iter::from_fn(move || {
                let taken = counter.take(round, own_range.len(), size)?;
                Some(own_range.start + taken.start..own_range.start + taken.end)
            })
        })
    }

    /// The tiles of a `chunk`, in as few rectangles as keep their order. The lookahead assumes that
    /// the thread goes through the `planned` tiles, and then through the same tiles of another
    /// panel.
    pub fn rectangles(
        self,
        mut chunk: Range<usize>,
        planned: Range<usize>,
    ) -> impl Iterator<Item = Rectangle> {
        std::iter::from_fn(move || {
            let next = (!chunk.is_empty()).then(|| self.first_rectangle(&chunk, &planned))?;
            chunk.start += next.a_micro_panels.len() * next.b_micro_panels.len();
            Some(next)
        })
    }

    fn first_rectangle(self, chunk: &Range<usize>, planned: &Range<usize>) -> Rectangle {
        let Block { a_micro_panels: band, b_micro_panels, tiles } = self.block_of(chunk.start);
        let (width, in_block) = (b_micro_panels.len(), chunk.start - tiles.start);
        let (top, left) = (band.start + in_block / width, b_micro_panels.start + in_block % width);
        let height = if left == b_micro_panels.start {
            (chunk.len() / width).clamp(1, band.end - top)
        } else {
            1
        };
        let lookahead = planned.contains(&chunk.start).then(|| {
            let is_in_panel = tiles.end < planned.end;
            Lookahead {
                b_micro_panels: self
                    .block_of(if is_in_panel { tiles.end } else { planned.start })
                    .b_micro_panels,
                is_in_panel,
                after_tiles: tiles.end.min(planned.end) - chunk.start,
            }
        });
        let b_micro_panels = left..b_micro_panels.end.min(left + chunk.len());
        Rectangle { a_micro_panels: top..top + height, b_micro_panels, lookahead }
    }

    fn block_of(self, tile: usize) -> Block {
        let top = tile / (self.band * self.b_micro_panels) * self.band;
        let height = self.band.min(self.a_micro_panels - top);
        let edge = |block| block * self.b_micro_panels / self.blocks;
        // Each band starts at a different block and wraps around, since cores that read freshly
        // packed lines at the same time take them from each other.
        let skipped = edge(top * self.blocks / self.a_micro_panels) * height;
        let in_band = (tile - top * self.b_micro_panels + skipped) % (self.b_micro_panels * height);
        let block = ((in_band / height + 1) * self.blocks - 1) / self.b_micro_panels;
        let b_micro_panels = edge(block)..edge(block + 1);
        let first = tile - (in_band - b_micro_panels.start * height);
        Block {
            a_micro_panels: top..top + height,
            tiles: first..first + b_micro_panels.len() * height,
            b_micro_panels,
        }
    }
}

#[cfg(test)]
mod tests {
    use itertools::{Itertools, iproduct};

    use super::*;

    #[test]
    fn no_block_is_much_narrower_than_the_others() {
        let order = TileOrder::new(10, 64, 3, 1);
        let widths = order.rectangles(0..order.tiles(), 0..0).map(|part| part.b_micro_panels.len());
        assert_eq!(widths.minmax().into_option(), Some((2, 3)));
    }

    #[test]
    fn threads_start_on_different_blocks() {
        let order = TileOrder::new(128, 48, 6, 4);
        let first = |rank| order.block_of(order.own_range(4, rank).start).b_micro_panels;
        assert_eq!([0, 1, 2, 3].map(first), [0..6, 12..18, 24..30, 36..42]);
    }

    #[test]
    fn each_rectangle_names_the_next_block() {
        let order = TileOrder::new(64, 22, 6, 2);
        let found = order.rectangles(800..1408, order.own_range(2, 1)).map(|part| {
            let Lookahead { b_micro_panels, is_in_panel, after_tiles } = part.lookahead.unwrap();
            (part.b_micro_panels, after_tiles, b_micro_panels, is_in_panel)
        });
        let expected = [
            (12..16, 64, 16..22, true),
            (11..16, 60, 16..22, true),
            (16..22, 192, 0..5, true),
            (0..5, 160, 5..11, true),
            (5..11, 192, 11..16, false),
        ];
        assert_eq!(found.collect_vec(), expected);
        assert!(
            order.rectangles(0..704, order.own_range(2, 1)).all(|part| part.lookahead.is_none())
        );
    }

    #[test]
    fn every_tile_and_every_share_of_the_packing_is_taken_once() {
        for (a_micro_panels, b_micro_panels, threads) in
            iproduct!([1, 31, 97, 171], [1, 7, 43], [1, 2, 3, 60])
        {
            let (order, counters) = (
                TileOrder::new(a_micro_panels, b_micro_panels, 5, threads),
                Vec::from_iter((0..threads).map(|_| Tickets::default())),
            );
            let (mut tiles, mut shares) =
                (vec![0; a_micro_panels * b_micro_panels], vec![0; order.tiles()]);
            for chunk in (0..threads).rev().flat_map(|rank| order.chunks(&counters, rank, 0)) {
                for part in order.rectangles(chunk.clone(), 0..0) {
                    iproduct!(part.a_micro_panels, part.b_micro_panels).for_each(
                        |(a_micro_panel, b_micro_panel)| {
                            tiles[a_micro_panel * b_micro_panels + b_micro_panel] += 1
                        },
                    );
                }
                chunk.for_each(|tile| shares[tile] += 1);
            }
            assert!(tiles.iter().chain(&shares).all(|&count| count == 1), "{order:?}");
        }
    }
}
