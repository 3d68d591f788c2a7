//! Fetches the next block of B into L2 during the last tiles of this one.
//!
//! Otherwise the first sliver of a block runs at the speed of L3, or of another core's L2, and
//! takes two or three times as long as the others.

use std::ptr::null;

use super::tile::STEP;
use super::view::Window;
use crate::simd::{CACHE_LINE, Cpu, Real};

/// The fetching lasts for about so many slivers. Begun earlier, its lines would be evicted before
/// their use; done faster, it would hold up the arithmetic.
const SLIVERS: usize = 12;

/// Only addresses, since the block may still be being packed.
pub struct NextBlock {
    end: *const u8,
    bytes: usize,
    /// Those that remain before it is needed.
    tiles: usize,
}

impl NextBlock {
    pub const UNKNOWN: Self = Self { end: null(), bytes: 0, tiles: 0 };

    pub fn new<T: Copy>(strips: Window<T>, tiles: usize) -> Self {
        let bytes = strips.rows() * strips.stride() * size_of::<T>();
        Self { end: strips.address(strips.rows(), 0).cast_const().cast(), bytes, tiles }
    }

    /// For every tile, which has so many `steps`.
    #[inline(always)]
    pub fn share<C: Cpu, T: Real, const WIDTH: usize>(&mut self, steps: usize) -> Share {
        let of_tile = steps * lines_in_step::<C, T, WIDTH>() * CACHE_LINE;
        let left = self.tiles * of_tile;
        self.tiles = self.tiles.saturating_sub(1);
        let is_due = 0 < left && left < self.bytes + of_tile;
        Share(if is_due { self.end.wrapping_sub(left.min(self.bytes)) } else { null() })
    }
}

/// Where a tile starts to fetch, or null.
#[derive(Clone, Copy)]
pub struct Share(*const u8);

impl Share {
    /// Does the part of the tile's step with this `index`.
    #[inline(always)]
    pub fn advance<C: Cpu, T: Real, const WIDTH: usize>(self, cpu: C, index: usize) {
        if !self.0.is_null() {
            let lines = lines_in_step::<C, T, WIDTH>();
            for line in 0..lines {
                cpu.prefetch_to_l2(self.0.wrapping_add((index * lines + line) * CACHE_LINE));
            }
        }
    }
}

#[inline(always)]
fn lines_in_step<C: Cpu, T: Real, const WIDTH: usize>() -> usize {
    (STEP * size_of::<[T::Vector<C>; WIDTH]>()).div_ceil(SLIVERS * CACHE_LINE)
}

#[cfg(test)]
mod tests {
    use itertools::{Itertools, iproduct};

    use super::super::tile::{TileTask, Tiled};
    use super::*;
    use crate::simd::Isa;

    const STRIP: usize = 1000;

    /// The bytes of a block of three strips that each of so many tiles fetches.
    struct Fetching(usize);

    impl TileTask for Fetching {
        type Output = Vec<[usize; 2]>;

        fn run<C: Cpu, const ROWS: usize, const WIDTH: usize>(self, _: C) -> Self::Output {
            let (block, steps) = ([0f64; 3 * STRIP], 2);
            let mut next = NextBlock::new(Window::of(&block, 3, STRIP), self.0);
            let bytes = steps * lines_in_step::<C, f64, WIDTH>() * CACHE_LINE;
            let shares = (0..self.0 + 5).map(|_| next.share::<C, f64, WIDTH>(steps).0);
            let starts =
                shares.filter(|at| !at.is_null()).map(|at| at.addr() - block.as_ptr().addr());
            starts.map(|start| [start, start + bytes]).collect()
        }
    }

    #[test]
    fn the_last_tiles_fetch_the_block_or_its_end() {
        for (isa, tiles) in iproduct!(Isa::available(), [3, 500]) {
            let parts = isa.run(Tiled(Fetching(tiles)));
            assert!(parts.iter().tuple_windows().all(|(one, next)| next[0] <= one[1]));
            assert_eq!(parts[parts.len() - 1][1], size_of::<[f64; 3 * STRIP]>());
            assert_eq!((parts[0][0] == 0, parts.len() == tiles), (tiles == 500, tiles == 3));
        }
    }
}
