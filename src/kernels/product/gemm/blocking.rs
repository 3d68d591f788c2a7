//! Block sizes, from the register file and the caches.

use std::marker::PhantomData;

use super::pairs::{deepening, sliver_tail};
use super::partition::{Patch, Tile, crews_by_node};
use super::tile::{STEP, TileTask, Tiled};
use crate::affinity::Placement;
use crate::kernels::shared::last_level::l3_share;
use crate::simd::{Cpu, Isa, Real};

/// Beyond this the updates of C are too few to matter, and a block would have too few strips.
const DEEPEST: usize = 512;
/// In bytes. A wider block of B gains nothing, and leaves L2 less room for the next.
const LARGEST_BLOCK: usize = 640 << 10;
/// The share of L2 for a block. Pages fall on the cache's sets at random, so a larger one loses lines
/// to the next block and to what is being packed.
const BLOCK_SHARE: f64 = 0.3;
/// With fewer strips a sliver is used too little. So many may take up to half of L2.
const NARROWEST_BLOCK: usize = 4;
/// For each member of a crew: enough to make up for its wait at a barrier.
const TILES_PER_ROUND: usize = 400;
/// The packing of the first round overlaps with nothing.
const FEWEST_ROUNDS: usize = 7;

/// The extents of the loops around the micro-kernel, in elements.
#[derive(Clone, Copy, Debug)]
pub struct Blocking {
    pub tile_rows: usize,
    pub tile_columns: usize,
    /// The longest stretch of k between two updates of C.
    pub depth: usize,
    /// From one packed sliver to the next, and from one strip to the next.
    pub strides: [usize; 2],
    /// The strips in a block of B, which stays in a thread's L2.
    pub block_strips: usize,
    /// The most rows, and columns, in a panel. Two of A and two of B take half of a crew's L3,
    /// unless they are deepened.
    pub panel_side: usize,
}

impl Blocking {
    /// The block sizes for a product whose inner dimension is `k`, in one of so many `lanes`.
    pub fn new<T: Real>(
        isa: Isa,
        placement: &Placement,
        k: usize,
        lanes: usize,
        pairs: bool,
    ) -> Self {
        let caches = placement.caches();
        let (tile_rows, tile_columns) = tile_of::<T>(isa);
        // Even a deepened block needs two strips, in half of L2.
        let deepest = (caches.l2 / (4 * tile_columns * size_of::<T>()) / STEP * STEP)
            .clamp(DEEPEST, DEEPEST * deepening::<T>(pairs));
        let longest = (caches.l1 / (tile_rows * size_of::<T>())).clamp(128, deepest);
        let depth = even_step(k, longest, STEP);
        let bytes = depth * size_of::<T>();
        let [usual, most] = [(BLOCK_SHARE * caches.l2 as f64) as usize, caches.l2 / 2]
            .map(|block| (block.min(LARGEST_BLOCK) / bytes / tile_columns).clamp(1, 32));
        let strips = usual.max(most.min(NARROWEST_BLOCK));
        let crews: usize =
            crews_by_node(placement).iter().map(|crews| crews.len().max(lanes)).sum();
        // However small the cache, a large crew needs enough work between its barriers.
        let crew = placement.threads().div_ceil(crews);
        // A deepened panel is no narrower, since packing twice costs more than leaving L3.
        let counted = depth.min(DEEPEST) * size_of::<T>();
        let panel_side =
            (l3_share(placement) * crew / 8 / counted).clamp(1024, 4096).max(256 * crew.isqrt());
        // A row of B goes into every strip. Were they a power of two apart, it would all meet in one
        // set of each cache.
        let strides = [tile_rows * depth + sliver_tail(pairs), tile_columns * (depth + 1)];
        Self { tile_rows, tile_columns, depth, strides, block_strips: strips, panel_side }
    }

    pub fn tile(&self) -> Tile {
        (self.tile_rows, self.tile_columns)
    }

    /// The rows and the columns of a patch's panels.
    pub fn panel(&self, patch: &Patch) -> [usize; 2] {
        [(&patch.rows, self.tile_rows), (&patch.columns, self.tile_columns)]
            .map(|(range, unit)| even_step(range.len(), self.panel_side, unit))
    }

    /// The panels that a patch's crew takes between two barriers, in a call with so many
    /// `products`. Together they are no larger than the largest panel.
    pub fn batch(&self, patch: &Patch, products: usize) -> usize {
        let [height, width] = self.panel(patch);
        let tiles = height / self.tile_rows * (width / self.tile_columns);
        let wanted = TILES_PER_ROUND * patch.threads.len() / tiles;
        wanted.min(2 * self.panel_side / (height + width)).min(products / FEWEST_ROUNDS).max(1)
    }
}

/// The multiple of `unit` that covers `len` in as few steps as `longest` would, but evenly.
fn even_step(len: usize, longest: usize, unit: usize) -> usize {
    len.div_ceil(len.div_ceil(longest).max(1)).max(1).next_multiple_of(unit)
}

/// The rows and the columns of the register tile.
pub fn tile_of<T: Real>(isa: Isa) -> Tile {
    isa.run(Tiled(TileShape::<T>(PhantomData)))
}

struct TileShape<T>(PhantomData<T>);

impl<T: Real> TileTask for TileShape<T> {
    type Output = Tile;

    #[inline(always)]
    fn run<C: Cpu, const ROWS: usize, const WIDTH: usize>(self, _: C) -> Self::Output {
        (ROWS, WIDTH * T::lanes::<C>())
    }
}
