//! Deals a panel's tiles to the members of a crew.
//!
//! Each member has the same home stretch in every panel, so that its part of C stays in its caches
//! and on its NUMA node. One that finishes early helps its neighbours.

use std::ops::Range;

use crate::affinity::share;
use crate::kernels::shared::tickets::Tickets;

/// Whoever takes a piece may have to bring its block of B into L2, which takes some tiles to repay.
const FEWEST_TILES: usize = 24;
/// A new block is harder to fetch in time than a sliver. So a stretch that would have fewer slivers
/// than this is made narrower, down to half a block.
const FEWEST_SLIVERS: usize = 24;
/// In slivers. A lone band is halved even so, since members who share slivers hold each other up.
const SMALLEST_BAND: usize = 32;
/// The members whose stretches one member will work on, itself first.
const HELPED: usize = 8;

/// Some slivers of A times some strips of one block of B.
#[derive(Clone, Debug)]
pub struct Rectangle {
    pub slivers: Range<usize>,
    pub strips: Range<usize>,
    /// Unknown to a member that is helping another.
    pub onward: Option<Onward>,
}

/// The block that a member needs next, so many tiles after a rectangle's start.
#[derive(Clone, Debug)]
pub struct Onward {
    pub strips: Range<usize>,
    pub is_in_panel: bool,
    pub after_tiles: usize,
}

/// A band's slivers times a whole block, and their place in the line.
struct Block {
    slivers: Range<usize>,
    strips: Range<usize>,
    tiles: Range<usize>,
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
        let bands = if slivers < SMALLEST_BAND { 1 } else { (slivers / SMALLEST_BAND).max(2) };
        let (bands, half_block) = (bands.min(members), block_strips.div_ceil(2));
        let widest = (slivers * strips).div_ceil(members * FEWEST_SLIVERS);
        let blocks = strips.div_ceil(widest.clamp(half_block, block_strips));
        // With a block for each band, the one that a member fetches would be in another's use.
        let blocks =
            if blocks == bands && bands > 1 { strips.div_ceil(half_block) } else { blocks };
        Self { slivers, strips, band: slivers.div_ceil(bands), blocks }
    }

    pub fn tiles(self) -> usize {
        self.slivers * self.strips
    }

    pub fn home(self, members: usize, rank: usize) -> Range<usize> {
        share(self.tiles(), members, rank)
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
                (&stretches[owner % members], self.home(members, owner % members));
            std::iter::from_fn(move || {
                let taken = counter.take(round, home.len(), size)?;
                Some(home.start + taken.start..home.start + taken.end)
            })
        })
    }

    /// The tiles of a piece, in as few rectangles as keep their order. Its member means to go through
    /// a `route`, and then through the same tiles of another panel.
    pub fn rectangles(
        self,
        mut piece: Range<usize>,
        route: Range<usize>,
    ) -> impl Iterator<Item = Rectangle> {
        std::iter::from_fn(move || {
            let next = (!piece.is_empty()).then(|| self.first_rectangle(&piece, &route))?;
            piece.start += next.slivers.len() * next.strips.len();
            Some(next)
        })
    }

    fn first_rectangle(self, piece: &Range<usize>, route: &Range<usize>) -> Rectangle {
        let Block { slivers: band, strips, tiles } = self.block_of(piece.start);
        let (width, in_block) = (strips.len(), piece.start - tiles.start);
        let (top, left) = (band.start + in_block / width, strips.start + in_block % width);
        let height =
            if left == strips.start { (piece.len() / width).clamp(1, band.end - top) } else { 1 };
        let onward = route.contains(&piece.start).then(|| {
            let is_in_panel = tiles.end < route.end;
            Onward {
                strips: self.block_of(if is_in_panel { tiles.end } else { route.start }).strips,
                is_in_panel,
                after_tiles: tiles.end.min(route.end) - piece.start,
            }
        });
        let strips = left..strips.end.min(left + piece.len());
        Rectangle { slivers: top..top + height, strips, onward }
    }

    fn block_of(self, tile: usize) -> Block {
        let top = tile / (self.band * self.strips) * self.band;
        let height = self.band.min(self.slivers - top);
        let edge = |block| block * self.strips / self.blocks;
        // Cores that read freshly packed lines at the same time take them from each other. So each
        // band starts at another block, and goes round.
        let skipped = edge(top * self.blocks / self.slivers) * height;
        let in_band = (tile - top * self.strips + skipped) % (self.strips * height);
        let block = ((in_band / height + 1) * self.blocks - 1) / self.strips;
        let strips = edge(block)..edge(block + 1);
        let first = tile - (in_band - strips.start * height);
        Block { slivers: top..top + height, tiles: first..first + strips.len() * height, strips }
    }
}

#[cfg(test)]
mod tests {
    use itertools::{Itertools, iproduct};

    use super::*;

    #[test]
    fn no_block_is_much_narrower_than_the_others() {
        let tiling = Tiling::new(10, 64, 3, 1);
        let widths = tiling.rectangles(0..tiling.tiles(), 0..0).map(|part| part.strips.len());
        assert_eq!(widths.minmax().into_option(), Some((2, 3)));
    }

    #[test]
    fn members_start_on_different_blocks() {
        let tiling = Tiling::new(128, 48, 6, 4);
        let first = |rank| tiling.block_of(tiling.home(4, rank).start).strips;
        assert_eq!([0, 1, 2, 3].map(first), [0..6, 12..18, 24..30, 36..42]);
    }

    #[test]
    fn each_rectangle_foretells_the_next_block() {
        let tiling = Tiling::new(64, 22, 6, 2);
        let foretold = tiling.rectangles(800..1408, tiling.home(2, 1)).map(|part| {
            let Onward { strips, is_in_panel, after_tiles } = part.onward.unwrap();
            (part.strips, after_tiles, strips, is_in_panel)
        });
        let expected = [
            (12..16, 64, 16..22, true),
            (11..16, 60, 16..22, true),
            (16..22, 192, 0..5, true),
            (0..5, 160, 5..11, true),
            (5..11, 192, 11..16, false),
        ];
        assert_eq!(foretold.collect_vec(), expected);
        assert!(tiling.rectangles(0..704, tiling.home(2, 1)).all(|part| part.onward.is_none()));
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
                for part in tiling.rectangles(piece.clone(), 0..0) {
                    iproduct!(part.slivers, part.strips)
                        .for_each(|(sliver, strip)| tiles[sliver * strips + strip] += 1);
                }
                piece.for_each(|tile| shares[tile] += 1);
            }
            assert!(tiles.iter().chain(&shares).all(|&count| count == 1), "{tiling:?}");
        }
    }
}
