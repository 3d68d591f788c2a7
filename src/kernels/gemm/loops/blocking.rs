//! The block sizes KC, MC and NC, from the register tile and the caches.

use crate::affinity::Placement;
use crate::kernels::gemm::registers::inner_product::{kc_factor, row_corrections_len};
use crate::kernels::gemm::registers::tile::{K_UNROLL, tile_size};
use crate::kernels::gemm::threads::partition::Submatrix;
use crate::kernels::shared::last_level::{l3_groups_by_node, l3_share};
use crate::simd::{Isa, Real};

/// The usual limit on KC. Beyond it the updates of C are too few to matter, and a block of B would
/// have too few micro-panels.
const USUAL_MAX_KC: usize = 512;
/// The most bytes in a block of B. A wider one gains nothing, and leaves L2 less room for the next.
const LARGEST_BLOCK: usize = 640 << 10;
/// The share of L2 for a block. Pages fall on the cache's sets at random, so a larger one loses lines
/// to the next block and to what is being packed.
const BLOCK_SHARE: f64 = 0.3;
/// The fewest micro-panels that a block of B should have, even if they take half of L2. With fewer,
/// each micro-panel of A is used too little.
const NARROWEST_BLOCK: usize = 4;
/// The tiles that each thread should have in a round, to make up for its wait at the barrier.
const TILES_PER_ROUND: usize = 400;
/// The fewest rounds to leave in a call when panels share rounds. The first one's packing overlaps
/// with nothing.
const FEWEST_ROUNDS: usize = 7;

/// The extents of the loops around the micro-kernel, in elements.
#[derive(Clone, Copy, Debug)]
pub struct Blocking {
    /// The rows and the columns of the register tile.
    pub mr: usize,
    pub nr: usize,
    /// The length of a micro-panel along k. C is updated once for each such length.
    pub kc: usize,
    /// The distance from one packed micro-panel to the next, for A and for B.
    pub strides: [usize; 2],
    /// The micro-panels in a block of B, which stays in a thread's L2.
    pub block_micro_panels: usize,
    /// The limit on MC and NC. Two panels of A and two of B then take half of an L3 group's cache,
    /// unless KC exceeds its usual limit.
    pub max_mc_nc: usize,
}

impl Blocking {
    /// The block sizes for a product whose inner dimension is `k`, on one of so many `sub_teams`.
    pub fn new<T: Real>(
        isa: Isa,
        placement: &Placement,
        k: usize,
        sub_teams: usize,
        winograd_inner: bool,
    ) -> Self {
        let caches = placement.caches();
        let (mr, nr) = tile_size::<T>(isa);
        // Even with the larger KC of Winograd's inner product, two micro-panels of B fit half of
        // L2.
        let max_kc = (caches.l2 / (4 * nr * size_of::<T>()) / K_UNROLL * K_UNROLL)
            .clamp(USUAL_MAX_KC, USUAL_MAX_KC * kc_factor::<T>(winograd_inner));
        let longest = (caches.l1 / (mr * size_of::<T>())).clamp(128, max_kc);
        let kc = even_step(k, longest, K_UNROLL);
        let bytes = kc * size_of::<T>();
        let [usual, most] = [(BLOCK_SHARE * caches.l2 as f64) as usize, caches.l2 / 2]
            .map(|block| (block.min(LARGEST_BLOCK) / bytes / nr).clamp(1, 32));
        let b_micro_panels = usual.max(most.min(NARROWEST_BLOCK));
        let groups = l3_groups_by_node(placement).concat().len().max(sub_teams);
        // However small the cache, a large L3 group needs enough work between its barriers.
        let group_size = placement.threads().div_ceil(groups);
        // A KC above the usual limit does not shrink MC and NC: packing twice costs more than
        // leaving L3.
        let counted = kc.min(USUAL_MAX_KC) * size_of::<T>();
        let max_mc_nc = (l3_share(placement) * group_size / 8 / counted)
            .clamp(1024, 4096)
            .max(256 * group_size.isqrt());
        // B's micro-panels are padded by a row. One row of B goes into all of them, and were they a
        // power of two apart, its parts would fall in one set of each cache.
        let strides = [mr * kc + row_corrections_len(winograd_inner), nr * (kc + 1)];
        Self { mr, nr, kc, strides, block_micro_panels: b_micro_panels, max_mc_nc }
    }

    /// MC and NC for a submatrix of C.
    pub fn mc_nc(&self, submatrix: &Submatrix) -> [usize; 2] {
        [(&submatrix.rows, self.mr), (&submatrix.columns, self.nr)]
            .map(|(range, unit)| even_step(range.len(), self.max_mc_nc, unit))
    }

    /// How many panels an L3 group takes between two barriers, in a call with so many `products`.
    /// Together they are no larger than the largest panel.
    pub fn panels_per_round(&self, submatrix: &Submatrix, products: usize) -> usize {
        let [mc, nc] = self.mc_nc(submatrix);
        let tiles = mc / self.mr * (nc / self.nr);
        let wanted = TILES_PER_ROUND * submatrix.threads.len() / tiles;
        wanted.min(2 * self.max_mc_nc / (mc + nc)).min(products / FEWEST_ROUNDS).max(1)
    }
}

/// The multiple of `unit` that covers `len` in as few steps as `longest` would, but evenly.
fn even_step(len: usize, longest: usize, unit: usize) -> usize {
    len.div_ceil(len.div_ceil(longest).max(1)).max(1).next_multiple_of(unit)
}
