//! The register tile, MR×NR, of each instruction set, and the unrolling of the loop over k.

use std::marker::PhantomData;

use crate::simd::{Cpu, Isa, Lanes, Real, Task};

/// The largest MR of any instruction set.
pub const MAX_MR: usize = 8;
/// The values of k in one iteration of the micro-kernel's loop. That is a whole number of vectors
/// and of cache lines, and a hundred cycles or more of arithmetic between two rounds of
/// prefetching.
pub const K_UNROLL: usize = 16;
/// The values of k in each of an iteration's four sub-iterations. Packing goes on between those.
pub const SUB_ITERATION: usize = K_UNROLL / 4;

/// MR and NR: the rows and the columns of a register tile.
pub type TileSize = (usize, usize);

/// One row of a micro-panel of B: NR entries.
pub type RowOfB<C, T, const NR_VECTORS: usize> = [<T as Lanes>::Vector<C>; NR_VECTORS];

/// Work that is compiled for a tile of `MR` rows by `NR_VECTORS` vectors.
pub trait TileTask {
    type Output;
    fn run<C: Cpu, const MR: usize, const NR_VECTORS: usize>(self, cpu: C) -> Self::Output;
}

/// Runs a task with the largest tile that leaves registers for one row of B and one element of A.
pub struct Tiled<K>(pub K);

impl<K: TileTask> Task for Tiled<K> {
    type Output = K::Output;

    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) -> K::Output {
        if const { C::F64_LANES == 1 } {
            self.0.run::<C, 4, 4>(cpu)
        } else if const { C::F64_LANES >= 8 } {
            // AVX-512 outruns L2 when memory is busy too, and a smaller NR asks less of L2.
            self.0.run::<C, 8, 3>(cpu)
        } else if const { C::REGISTER_COUNT >= 32 } {
            self.0.run::<C, 6, 4>(cpu)
        } else {
            self.0.run::<C, 6, 2>(cpu)
        }
    }
}

/// MR and NR of an instruction set.
pub fn tile_size<T: Real>(isa: Isa) -> TileSize {
    isa.run(Tiled(SizeOfTile::<T>(PhantomData)))
}

struct SizeOfTile<T>(PhantomData<T>);

impl<T: Real> TileTask for SizeOfTile<T> {
    type Output = TileSize;

    #[inline(always)]
    fn run<C: Cpu, const MR: usize, const NR_VECTORS: usize>(self, _: C) -> Self::Output {
        (MR, NR_VECTORS * T::lanes::<C>())
    }
}
