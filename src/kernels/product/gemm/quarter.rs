//! The arithmetic of a tile, a quarter of a step at a time.

use super::pairs::add_pair;
use super::tile::{QUARTER, STEP, StripRow};
use crate::simd::{CACHE_LINE, Cpu, Real, pin};

/// A strip is fetched this many rows ahead. The hardware falls behind while other lines are on
/// their way from memory.
const ROWS_AHEAD: usize = 16;

/// The first `USED` vectors of `HEIGHT` rows of a tile, in registers.
pub struct Sums<C: Cpu, T: Real, const HEIGHT: usize, const USED: usize, const PAIRS: bool>(
    pub [[T::Vector<C>; USED]; HEIGHT],
);

impl<C: Cpu, T: Real, const HEIGHT: usize, const USED: usize, const PAIRS: bool>
    Sums<C, T, HEIGHT, USED, PAIRS>
{
    /// Adds the quarter with this `INDEX`, given a step of a sliver and of a strip.
    #[inline(always)]
    pub fn add_quarter<const WIDTH: usize, const INDEX: usize>(
        &mut self,
        cpu: C,
        a: &[T],
        b: &[StripRow<C, T, WIDTH>],
    ) {
        let (a, [first, second, third, fourth]) =
            (&a[INDEX * QUARTER..], &b.as_chunks::<QUARTER>().0[INDEX]);
        if PAIRS {
            let b = [Self::load(cpu, first), Self::load(cpu, second)];
            add_pair::<C, T, HEIGHT, USED, INDEX>(cpu, &mut self.0, a, b);
        } else {
            self.add_outer_product(cpu, a, first);
            self.add_outer_product(cpu, &a[1..], second);
        }
        self.add_outer_product(cpu, &a[2..], third);
        self.add_outer_product(cpu, &a[3..], fourth);
    }

    /// Of a column of A, whose entries are a step apart, and a row of B.
    #[inline(always)]
    pub fn add_outer_product<const WIDTH: usize>(
        &mut self,
        cpu: C,
        a: &[T],
        b: &StripRow<C, T, WIDTH>,
    ) {
        let b = Self::load(cpu, b);
        for (row, sums) in self.0.iter_mut().enumerate() {
            let a = T::splat(cpu, a[row * STEP]);
            for (sum, &b) in sums.iter_mut().zip(&b) {
                *sum = pin(cpu, T::fma(cpu, a, b, *sum));
            }
        }
    }

    /// Without this copy, the compiler loads a row of B again partway down a tall tile.
    #[inline(always)]
    fn load<const WIDTH: usize>(cpu: C, b: &StripRow<C, T, WIDTH>) -> StripRow<C, T, USED> {
        // Pairs leave few slots for other instructions, so the hardware has to fetch the last line.
        let bytes = size_of::<StripRow<C, T, USED>>();
        let fetched = if PAIRS { bytes.saturating_sub(CACHE_LINE) } else { bytes };
        cpu.prefetch_run(b.as_ptr().wrapping_add(ROWS_AHEAD * WIDTH).cast::<u8>(), fetched);
        *b.first_chunk().expect("a tile uses no more than a strip")
    }
}
