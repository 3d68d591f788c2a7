//! Winograd's inner product, which trades a multiplication for two additions.
//!
//! For two neighbouring depths, (a + b′)(a′ + b) is ab + a′b′, and a *surplus* of aa′ + bb′. That
//! depends on the row alone or on the column alone, so a tile can start with it taken off. Where a
//! core has adders beside its multiply-add units, pairing two depths in every four keeps all busy.
//!
//! Half of the pairs use (b′ − a)(b − a′), whose surplus has the other sign. So it stays small even
//! where all entries are positive, provided that those of A and of B are of one size.

use std::array;
use std::hint::black_box;

use crossbeam::utils::CachePadded;

use super::tile::{QUARTER, STEP, StripRow};
use crate::simd::{Cpu, Isa, Real, pin};

/// For the pair that opens each quarter of a step.
const IS_NEGATED: [bool; 4] = [false, true, true, false];

/// Only cores with AVX2 or AVX-512 are known to have such adders.
pub fn may_pay(isa: Isa) -> bool {
    isa.lanes::<f64>() >= 4
}

/// Whether the arithmetic of pairs is over too soon to hide much packing. Narrower vectors take twice
/// as long over the same operands.
pub fn outrun_packing(isa: Isa) -> bool {
    isa.lanes::<f64>() >= 8
}

/// How many times as deep a panel is. Pairs leave less time to hide the work between tiles, so
/// with them a sliver of `f32` has as many bytes as one of `f64`.
pub const fn deepening<T>(pairs: bool) -> usize {
    if pairs { size_of::<f64>() / size_of::<T>() } else { 1 }
}

/// Adds the pair that opens the quarter with this `INDEX`. The entries of a column of A are a step apart.
#[inline(always)]
pub fn add_pair<C: Cpu, T: Real, const HEIGHT: usize, const USED: usize, const INDEX: usize>(
    cpu: C,
    sums: &mut [[T::Vector<C>; USED]; HEIGHT],
    a: &[T],
    mut b: [[T::Vector<C>; USED]; 2],
) {
    // Where the registers are too few, one row waits in memory and comes last. Rows take turns at
    // that, or else each quarter would wait for the store of the one before.
    let is_crowded = const { (HEIGHT + 2) * USED + 2 > C::REGISTER_COUNT };
    let last = HEIGHT - 1 - if is_crowded { INDEX % 2 } else { 0 };
    let mut waiting = CachePadded::new(sums[last]);
    if is_crowded {
        black_box(&mut waiting);
    }
    // A row's factors go from vector to vector by B's differences, and so need only two registers.
    for b in &mut b {
        for vector in (1..USED).rev() {
            b[vector] = pin(cpu, T::vsub(cpu, b[vector], b[vector - 1]));
        }
    }
    // The compiler will not unroll a loop this long, and would then keep the sums in memory.
    macro_rules! add_to_rows {
        ($($row:literal)+) => {$(
            if $row != last && let Some(sums) = sums.get_mut($row) {
                add_to_row::<C, T, USED, INDEX>(cpu, sums, &a[$row * STEP..], &b);
            }
        )+};
    }
    const { assert!(HEIGHT <= 8) };
    add_to_rows!(0 1 2 3 4 5 6 7);
    sums[last] = *waiting;
    add_to_row::<C, T, USED, INDEX>(cpu, &mut sums[last], &a[last * STEP..], &b);
}

#[inline(always)]
fn add_to_row<C: Cpu, T: Real, const USED: usize, const INDEX: usize>(
    cpu: C,
    sums: &mut [T::Vector<C>; USED],
    a: &[T],
    b: &[[T::Vector<C>; USED]; 2],
) {
    let (mut x, mut y) = (T::splat(cpu, a[0]), T::splat(cpu, a[1]));
    for (vector, sum) in sums.iter_mut().enumerate() {
        (x, y) = if IS_NEGATED[INDEX] && vector == 0 {
            (T::vsub(cpu, b[1][0], x), T::vsub(cpu, b[0][0], y))
        } else {
            (T::vadd(cpu, b[1][vector], x), T::vadd(cpu, b[0][vector], y))
        };
        *sum = pin(cpu, add_signed::<C, T>(cpu, INDEX, [x, y], *sum));
    }
    // Otherwise the last sum moves into a factor's register, and soon all are on the move.
    pin(cpu, x);
    pin(cpu, y);
}

/// Adds a product to `sum` with the sign of a `quarter`.
#[inline(always)]
fn add_signed<C: Cpu, T: Real>(
    cpu: C,
    quarter: usize,
    [x, y]: [T::Vector<C>; 2],
    sum: T::Vector<C>,
) -> T::Vector<C> {
    if IS_NEGATED[quarter] { T::fnma(cpu, x, y, sum) } else { T::fma(cpu, x, y, sum) }
}

/// The elements that follow a packed sliver, for the surplus of its rows. Its packer writes that, since
/// in a large crew many members meet the sliver, and each for only a few tiles.
pub const fn sliver_tail(pairs: bool) -> usize {
    if pairs { STEP } else { 0 }
}

/// Fills the tail of a packed `sliver` whose rows have `len` entries.
#[inline(always)]
pub fn append_surplus<C: Cpu, T: Real, const ROWS: usize>(cpu: C, sliver: &mut [T], len: usize) {
    let (steps, tail) = sliver.split_at_mut(sliver.len() - sliver_tail(true));
    let surplus: [T; ROWS] = of_sliver(cpu, &steps[..len / STEP * STEP * ROWS]);
    tail[..ROWS].copy_from_slice(&surplus);
}

/// The surplus of a `strip`'s columns, which is NaN among the `known` until a member needs it.
#[inline(always)]
pub fn surplus_of_columns<'a, C: Cpu, T: Real, const WIDTH: usize>(
    cpu: C,
    known: &'a mut [T],
    (strip, b): (usize, &[StripRow<C, T, WIDTH>]),
) -> &'a [T] {
    let width = WIDTH * T::lanes::<C>();
    let surplus = &mut known[strip * width..][..width];
    if surplus[0].is_nan() {
        surplus.copy_from_slice(bytemuck::cast_slice(&of_strip::<C, T, WIDTH>(cpu, b)));
    }
    surplus
}

/// Starts the sums of a tile below zero by their surplus.
#[inline(always)]
pub fn take_off<C: Cpu, T: Real, const HEIGHT: usize, const USED: usize>(
    cpu: C,
    sums: &mut [[T::Vector<C>; USED]; HEIGHT],
    (of_rows, of_columns): (&[T], &[T]),
) {
    for (sums, &of_row) in sums.iter_mut().zip(&of_rows[..HEIGHT]) {
        for (vector, sum) in sums.iter_mut().enumerate() {
            let of_columns = T::load::<C>(&of_columns[vector * T::lanes::<C>()..]);
            let negated = T::vsub(cpu, T::splat(cpu, T::zero()), of_columns);
            *sum = T::vsub(cpu, negated, T::splat(cpu, of_row));
        }
    }
}

#[inline(always)]
fn of_sliver<C: Cpu, T: Real, const ROWS: usize>(cpu: C, a: &[T]) -> [T; ROWS] {
    // Each entry times its neighbour. Only the first of each quarter is wanted, but the rest make
    // whole vectors.
    let (lanes, mut sums) = (T::lanes::<C>(), [T::splat(cpu, T::zero()); ROWS]);
    for step in a.as_chunks::<STEP>().0.as_chunks::<ROWS>().0 {
        for vector in 0..STEP / lanes.max(QUARTER) {
            let depth = vector * lanes.max(QUARTER);
            for (sum, a) in sums.iter_mut().zip(step) {
                let neighbours: [T; STEP] = array::from_fn(|lane| a[(depth + (lane ^ 1)) % STEP]);
                let factors = [T::load::<C>(&a[depth..]), T::load::<C>(&neighbours)];
                *sum = pin(cpu, add_signed::<C, T>(cpu, depth / QUARTER, factors, *sum));
            }
        }
    }
    // Within each vector, the signs follow the pattern from its start.
    sums.map(|sum| {
        let mut products = [T::zero(); STEP];
        T::store::<C>(&mut products, sum);
        let signed = products[..lanes].iter().step_by(QUARTER).zip(IS_NEGATED);
        signed.fold(
            T::zero(),
            |sum, (&one, is_negated)| if is_negated { sum - one } else { sum + one },
        )
    })
}

#[inline(always)]
fn of_strip<C: Cpu, T: Real, const WIDTH: usize>(
    cpu: C,
    b: &[StripRow<C, T, WIDTH>],
) -> StripRow<C, T, WIDTH> {
    let mut sums = [T::splat(cpu, T::zero()); WIDTH];
    for step in b.as_chunks::<STEP>().0 {
        for (quarter, [first, second, ..]) in step.as_chunks::<QUARTER>().0.iter().enumerate() {
            for (vector, sum) in sums.iter_mut().enumerate() {
                *sum = add_signed::<C, T>(cpu, quarter, [first[vector], second[vector]], *sum);
            }
        }
    }
    sums
}
