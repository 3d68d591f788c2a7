//! Deals a panel's tiles to the members of a crew.
//!
//! Each member has the same home stretch in every panel, so that its part of C stays in its caches
//! and on its NUMA node. One that finishes early helps its neighbours.

use std::ops::Range;

use super::blocking::even_step;
use crate::affinity::share;
use crate::kernels::shared::tickets::Tickets;

/// Each piece has to bring its block of B into L2, which takes several slivers to repay.
const SMALLEST_PIECE: usize = 4;
const SMALLEST_BAND: usize = 32;
/// The members whose stretches one member will work on, itself first.
const HELPED: usize = 8;

/// Some slivers of A times one block of strips of B.
#[derive(Clone, Debug)]
pub struct Piece {
    pub slivers: Range<usize>,
    pub strips: Range<usize>,
    /// Its place among all [`Tiling::tiles`].
    pub tiles: Range<usize>,
}

/// A panel's tiles in a line: band of slivers by band, block by block, then sliver by sliver.
#[derive(Clone, Copy, Debug)]
pub struct Tiling {
    slivers: usize,
    strips: usize,
    band: usize,
    block: usize,
}

impl Tiling {
    pub fn new(slivers: usize, strips: usize, block_strips: usize, members: usize) -> Self {
        let bands = (slivers / SMALLEST_BAND).clamp(1, members);
        Self {
            slivers,
            strips,
            band: slivers.div_ceil(bands),
            block: even_step(strips, block_strips, 1),
        }
    }

    /// The number of tiles, were the last band whole.
    pub fn tiles(self) -> usize {
        self.slivers.next_multiple_of(self.band) * self.strips
    }

    /// The pieces that fall to member `rank`. `stretches` has a counter for each member.
    pub fn pieces(
        self,
        stretches: &[Tickets],
        rank: usize,
        round: u32,
    ) -> impl Iterator<Item = Piece> {
        let members = stretches.len();
        let len = self.slivers.next_multiple_of(self.band) * self.strips.div_ceil(self.block);
        (rank..rank + members.min(HELPED)).flat_map(move |owner| {
            let (counter, home) =
                (&stretches[owner % members], share(len, members, owner % members));
            std::iter::from_fn(move || {
                // Pieces shrink, so that all finish together, and stop at the end of their block.
                let size = |left: usize| {
                    (left / 3).max(SMALLEST_PIECE).min(self.band - (home.end - left) % self.band)
                };
                let taken = counter.take(round, home.len(), size)?;
                Some(self.piece(home.start + taken.start, taken.len()))
            })
        })
    }

    fn piece(self, start: usize, len: usize) -> Piece {
        let blocks = self.strips.div_ceil(self.block);
        let (top, left) =
            (start / self.band / blocks * self.band, start / self.band % blocks * self.block);
        let (down, strips) = (start % self.band, left..self.strips.min(left + self.block));
        let before = top * self.strips + left * self.band + down * strips.len();
        let slivers = self.slivers.min(top + down)..self.slivers.min(top + down + len);
        Piece { slivers, tiles: before..before + len * strips.len(), strips }
    }
}

#[cfg(test)]
mod tests {
    use itertools::iproduct;

    use super::*;

    #[test]
    fn every_tile_and_every_share_of_the_packing_is_dealt_once() {
        for (slivers, strips, members) in iproduct!([1, 31, 97, 171], [1, 7, 43], [1, 2, 3, 60]) {
            let (tiling, stretches) = (
                Tiling::new(slivers, strips, 5, members),
                Vec::from_iter((0..members).map(|_| Tickets::default())),
            );
            let (mut tiles, mut shares) = (vec![0; slivers * strips], vec![0; tiling.tiles()]);
            for piece in (0..members).rev().flat_map(|rank| tiling.pieces(&stretches, rank, 0)) {
                iproduct!(piece.slivers, piece.strips)
                    .for_each(|(sliver, strip)| tiles[sliver * strips + strip] += 1);
                piece.tiles.for_each(|tile| shares[tile] += 1);
            }
            assert!(tiles.iter().chain(&shares).all(|&count| count == 1), "{tiling:?}");
        }
    }
}
