//! The shape of the register tile on each instruction set.

use crate::simd::{Cpu, Lanes, Task};

pub const MAX_TILE_ROWS: usize = 8;
/// The stretch of k between two rounds of prefetching: a whole number of vectors and of lines, and
/// long enough for a hundred cycles or more of arithmetic.
pub const STEP: usize = 16;
pub const QUARTER: usize = STEP / 4;

pub type StripRow<C, T, const WIDTH: usize> = [<T as Lanes>::Vector<C>; WIDTH];

/// Work that is compiled for a tile of `ROWS` rows by `WIDTH` vectors.
pub trait TileTask {
    type Output;
    fn run<C: Cpu, const ROWS: usize, const WIDTH: usize>(self, cpu: C) -> Self::Output;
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
            // Such arithmetic outruns L2 when memory is busy too, and a narrower strip asks less of it.
            self.0.run::<C, 8, 3>(cpu)
        } else if const { C::REGISTER_COUNT >= 32 } {
            self.0.run::<C, 6, 4>(cpu)
        } else {
            self.0.run::<C, 6, 2>(cpu)
        }
    }
}
