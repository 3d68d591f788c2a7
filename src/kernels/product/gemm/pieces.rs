//! Deals a panel's tiles to the members of a crew.
//!
//! Each member has the same home stretch in every panel, so that its part of C stays in its caches
//! and on its NUMA node. One that finishes early helps its neighbours.

use std::ops::Range;

use crate::affinity::share;
use crate::kernels::shared::tickets::Tickets;

/// Whoever takes a piece may have to bring its block of B into L2, which takes some tiles to repay.
const FEWEST_TILES: usize = 24;
/// Slivers are prefetched and a new block is not. So a stretch that would have fewer slivers than
/// this is made narrower, down to half a block.
const FEWEST_SLIVERS: usize = 24;
const SMALLEST_BAND: usize = 32;
/// The members whose stretches one member will work on, itself first.
const HELPED: usize = 8;

/// Some slivers of A times some strips of one block of B.
#[derive(Clone, Debug)]
pub struct Rectangle {
    pub slivers: Range<usize>,
    pub strips: Range<usize>,
}

/// A panel's tiles in a line: band of slivers by band, block by block, sliver by sliver, and then
/// strip by strip. A piece is a range of that line.
#[derive(Clone, Copy, Debug)]
pub struct Tiling {
    slivers: usize,
    strips: usize,
    band: usize,
    /// Their widths differ by one strip at most, since a narrow block reads more of A for a tile.
    blocks: usize,
}

impl Tiling {
    pub fn new(slivers: usize, strips: usize, block_strips: usize, members: usize) -> Self {
        let bands = (slivers / SMALLEST_BAND).clamp(1, members);
        let widest = (slivers * strips).div_ceil(members * FEWEST_SLIVERS);
        Self {
            slivers,
            strips,
            band: slivers.div_ceil(bands),
            blocks: strips.div_ceil(widest.clamp(block_strips.div_ceil(2), block_strips)),
        }
    }

    pub fn tiles(self) -> usize {
        self.slivers * self.strips
    }

    /// The pieces that fall to member `rank`. `stretches` has a counter for each member.
    pub fn pieces(
        self,
        stretches: &[Tickets],
        rank: usize,
        round: u32,
    ) -> impl Iterator<Item = Range<usize>> {
        let members = stretches.len();
        // Pieces shrink, so that all finish together.
        let size = move |left: usize| {
            if members == 1 || left < 2 * FEWEST_TILES { left } else { left / 2 }
        };
        (rank..rank + members.min(HELPED)).flat_map(move |owner| {
            let (counter, home) =
                (&stretches[owner % members], share(self.tiles(), members, owner % members));
            std::iter::from_fn(move || {
                let taken = counter.take(round, home.len(), size)?;
                Some(home.start + taken.start..home.start + taken.end)
            })
        })
    }

    /// The tiles of a piece, in as few rectangles as keep their order.
    pub fn rectangles(self, mut piece: Range<usize>) -> impl Iterator<Item = Rectangle> {
        std::iter::from_fn(move || {
            let next = (!piece.is_empty()).then(|| self.first_rectangle(&piece))?;
            piece.start += next.slivers.len() * next.strips.len();
            Some(next)
        })
    }

    fn first_rectangle(self, piece: &Range<usize>) -> Rectangle {
        let top = piece.start / (self.band * self.strips) * self.band;
        let (height, in_band) =
            (self.band.min(self.slivers - top), piece.start - top * self.strips);
        let block = ((in_band / height + 1) * self.blocks - 1) / self.strips;
        let [left, right] = [block, block + 1].map(|block| block * self.strips / self.blocks);
        let (width, in_block) = (right - left, in_band - left * height);
        let (down, across) = (in_block / width, in_block % width);
        let slivers = if across == 0 { (piece.len() / width).clamp(1, height - down) } else { 1 };
        Rectangle {
            slivers: top + down..top + down + slivers,
            strips: left + across..left + width.min(across + piece.len()),
        }
    }
}

#[cfg(test)]
mod tests {
    use itertools::{Itertools, iproduct};

    use super::*;

    #[test]
    fn no_block_is_much_narrower_than_the_others() {
        let tiling = Tiling::new(10, 64, 3, 1);
        let widths = tiling.rectangles(0..tiling.tiles()).map(|part| part.strips.len());
        assert_eq!(widths.minmax().into_option(), Some((2, 3)));
    }

    #[test]
    fn every_tile_and_every_share_of_the_packing_is_dealt_once() {
        for (slivers, strips, members) in iproduct!([1, 31, 97, 171], [1, 7, 43], [1, 2, 3, 60]) {
            let (tiling, stretches) = (
                Tiling::new(slivers, strips, 5, members),
                Vec::from_iter((0..members).map(|_| Tickets::default())),
            );
            let (mut tiles, mut shares) = (vec![0; slivers * strips], vec![0; tiling.tiles()]);
            for piece in (0..members).rev().flat_map(|rank| tiling.pieces(&stretches, rank, 0)) {
                for part in tiling.rectangles(piece.clone()) {
                    iproduct!(part.slivers, part.strips)
                        .for_each(|(sliver, strip)| tiles[sliver * strips + strip] += 1);
                }
                piece.for_each(|tile| shares[tile] += 1);
            }
            assert!(tiles.iter().chain(&shares).all(|&count| count == 1), "{tiling:?}");
        }
    }
}
