//! Winograd's inner product, which trades a multiplication for two additions.
//!
//! Take a pair of neighbouring terms of a dot product, ab + a′b′. It equals (a + b′)(a′ + b) less
//! the *correction terms* aa′ and bb′. One of those depends only on the row of A and the other only
//! on the column of B, so their sums are formed once, and a tile starts with them subtracted. Where
//! a core has adders beside its multiply-add units, pairing two terms in every four keeps all of
//! them busy.
//!
//! Half of the pairs use (b′ − a)(b − a′), whose correction terms have the other sign. So the sums
//! of those stay small even where all entries are positive, provided that A's and B's are of one
//! size.

use std::array;
use std::hint::black_box;

use crossbeam::utils::CachePadded;

use super::tile::{K_UNROLL, RowOfB, SUB_ITERATION};
use crate::simd::{Cpu, Isa, Real, keep_in_register};

/// For each sub-iteration, whether its pair uses (b′ − a)(b − a′).
const IS_NEGATED: [bool; 4] = [false, true, true, false];

/// Whether it can be faster at all. Only cores with AVX2 or AVX-512 are known to have spare adders.
pub fn may_pay(isa: Isa) -> bool {
    isa.lanes::<f64>() >= 4
}

/// Whether its arithmetic is over too soon to hide much packing. Narrower vectors take twice as
/// long over the same operands.
pub fn outruns_packing(isa: Isa) -> bool {
    isa.lanes::<f64>() >= 8
}

/// How many times as large KC may be. Winograd's inner product leaves less time to hide the work
/// between tiles, so with it a micro-panel of `f32` has as many bytes as one of `f64`.
pub const fn kc_factor<T>(winograd_inner: bool) -> usize {
    if winograd_inner { size_of::<f64>() / size_of::<T>() } else { 1 }
}

/// Adds the first two terms of the sub-iteration with this `INDEX` to the `sums`, as one product.
/// `b` is two rows of B, and the rows of `a` are [`K_UNROLL`] apart.
#[inline(always)]
pub fn add_pair<C: Cpu, T: Real, const ROWS: usize, const VECTORS: usize, const INDEX: usize>(
    cpu: C,
    sums: &mut [[T::Vector<C>; VECTORS]; ROWS],
    a: &[T],
    mut b: [[T::Vector<C>; VECTORS]; 2],
) {
    // Where the registers are too few, one row of sums is spilled to memory and comes last. Two
    // rows take turns at that, or else each sub-iteration would wait for the store of the one
    // before.
    let spills = const { (ROWS + 2) * VECTORS + 2 > C::REGISTER_COUNT };
    let last = ROWS - 1 - if spills { INDEX % 2 } else { 0 };
    let mut spilled = CachePadded::new(sums[last]);
    if spills {
        black_box(&mut spilled);
    }
    // Each vector of B becomes its difference from the one before. A row's two factors then follow
    // from vector to vector by one addition each, and need only two registers.
    for b in &mut b {
        for vector in (1..VECTORS).rev() {
            b[vector] = keep_in_register(cpu, T::vsub(cpu, b[vector], b[vector - 1]));
        }
    }
    // The compiler will not unroll a loop this long, and would then keep the sums in memory.
    macro_rules! add_to_rows {
        ($($row:literal)+) => {$(
            if $row != last && let Some(sums) = sums.get_mut($row) {
                add_to_row::<C, T, VECTORS, INDEX>(cpu, sums, &a[$row * K_UNROLL..], &b);
            }
        )+};
    }
    const { assert!(ROWS <= 8) };
    add_to_rows!(0 1 2 3 4 5 6 7);
    sums[last] = *spilled;
    add_to_row::<C, T, VECTORS, INDEX>(cpu, &mut sums[last], &a[last * K_UNROLL..], &b);
}

#[inline(always)]
fn add_to_row<C: Cpu, T: Real, const VECTORS: usize, const INDEX: usize>(
    cpu: C,
    sums: &mut [T::Vector<C>; VECTORS],
    a: &[T],
    b: &[[T::Vector<C>; VECTORS]; 2],
) {
    let (mut x, mut y) = (T::splat(cpu, a[0]), T::splat(cpu, a[1]));
    for (vector, sum) in sums.iter_mut().enumerate() {
        (x, y) = if IS_NEGATED[INDEX] && vector == 0 {
            (T::vsub(cpu, b[1][0], x), T::vsub(cpu, b[0][0], y))
        } else {
            (T::vadd(cpu, b[1][vector], x), T::vadd(cpu, b[0][vector], y))
        };
        *sum = keep_in_register(cpu, add_signed::<C, T>(cpu, INDEX, [x, y], *sum));
    }
    // Keeps the factors' registers taken. Otherwise the compiler gives one to the last sum, and
    // then has to copy all the sums between registers.
    keep_in_register(cpu, x);
    keep_in_register(cpu, y);
}

/// Adds `x·y` to `sum`, or subtracts it in a `sub_iteration` that is negated.
#[inline(always)]
fn add_signed<C: Cpu, T: Real>(
    cpu: C,
    sub_iteration: usize,
    [x, y]: [T::Vector<C>; 2],
    sum: T::Vector<C>,
) -> T::Vector<C> {
    if IS_NEGATED[sub_iteration] { T::fnma(cpu, x, y, sum) } else { T::fma(cpu, x, y, sum) }
}

/// The elements at the end of a micro-panel of A that hold the correction terms of its rows. The
/// thread that packs it writes them, since in a large L3 group many threads use the micro-panel,
/// each for only a few tiles.
pub const fn row_corrections_len(winograd_inner: bool) -> usize {
    if winograd_inner { K_UNROLL } else { 0 }
}

/// Writes the correction terms at the end of a packed micro-panel of A, whose rows have `len`
/// entries.
#[inline(always)]
pub fn append_row_corrections<C: Cpu, T: Real, const MR: usize>(
    cpu: C,
    a_micro_panel: &mut [T],
    len: usize,
) {
    let (iterations, tail) =
        a_micro_panel.split_at_mut(a_micro_panel.len() - row_corrections_len(true));
    let corrections: [T; MR] = corrections_of_a(cpu, &iterations[..len / K_UNROLL * K_UNROLL * MR]);
    tail[..MR].copy_from_slice(&corrections);
}

/// The correction terms of the columns of `b`, a micro-panel of B. They are computed on first use
/// and kept in `known`, which holds NaN until then.
#[inline(always)]
pub fn column_corrections<'a, C: Cpu, T: Real, const NR_VECTORS: usize>(
    cpu: C,
    known: &'a mut [T],
    (b_micro_panel, b): (usize, &[RowOfB<C, T, NR_VECTORS>]),
) -> &'a [T] {
    let width = NR_VECTORS * T::lanes::<C>();
    let corrections = &mut known[b_micro_panel * width..][..width];
    if corrections[0].is_nan() {
        corrections
            .copy_from_slice(bytemuck::cast_slice(&corrections_of_b::<C, T, NR_VECTORS>(cpu, b)));
    }
    corrections
}

/// Starts each of a tile's sums at minus the correction terms of its row and its column.
#[inline(always)]
pub fn subtract_corrections<C: Cpu, T: Real, const ROWS: usize, const VECTORS: usize>(
    cpu: C,
    sums: &mut [[T::Vector<C>; VECTORS]; ROWS],
    (of_rows, of_columns): (&[T], &[T]),
) {
    for (sums, &of_row) in sums.iter_mut().zip(&of_rows[..ROWS]) {
        for (vector, sum) in sums.iter_mut().enumerate() {
            let of_columns = T::load::<C>(&of_columns[vector * T::lanes::<C>()..]);
            let negated = T::vsub(cpu, T::splat(cpu, T::zero()), of_columns);
            *sum = T::vsub(cpu, negated, T::splat(cpu, of_row));
        }
    }
}

#[inline(always)]
fn corrections_of_a<C: Cpu, T: Real, const MR: usize>(cpu: C, a: &[T]) -> [T; MR] {
    // Multiplies each entry by its neighbour. Only the first product of each sub-iteration is
    // wanted, but the rest make whole vectors.
    let (lanes, mut sums) = (T::lanes::<C>(), [T::splat(cpu, T::zero()); MR]);
    for iteration in a.as_chunks::<K_UNROLL>().0.as_chunks::<MR>().0 {
        for vector in 0..K_UNROLL / lanes.max(SUB_ITERATION) {
            let k = vector * lanes.max(SUB_ITERATION);
            for (sum, a) in sums.iter_mut().zip(iteration) {
                let neighbours: [T; K_UNROLL] =
                    array::from_fn(|lane| a[(k + (lane ^ 1)) % K_UNROLL]);
                let factors = [T::load::<C>(&a[k..]), T::load::<C>(&neighbours)];
                *sum = keep_in_register(
                    cpu,
                    add_signed::<C, T>(cpu, k / SUB_ITERATION, factors, *sum),
                );
            }
        }
    }
    // Within each vector, the signs follow `IS_NEGATED` from its start.
    sums.map(|sum| {
        let mut products = [T::zero(); K_UNROLL];
        T::store::<C>(&mut products, sum);
        let signed = products[..lanes].iter().step_by(SUB_ITERATION).zip(IS_NEGATED);
        signed.fold(
            T::zero(),
            |sum, (&one, is_negated)| if is_negated { sum - one } else { sum + one },
        )
    })
}

#[inline(always)]
fn corrections_of_b<C: Cpu, T: Real, const NR_VECTORS: usize>(
    cpu: C,
    b: &[RowOfB<C, T, NR_VECTORS>],
) -> RowOfB<C, T, NR_VECTORS> {
    let mut sums = [T::splat(cpu, T::zero()); NR_VECTORS];
    for iteration in b.as_chunks::<K_UNROLL>().0 {
        for (sub_iteration, [first, second, ..]) in
            iteration.as_chunks::<SUB_ITERATION>().0.iter().enumerate()
        {
            for (vector, sum) in sums.iter_mut().enumerate() {
                *sum =
                    add_signed::<C, T>(cpu, sub_iteration, [first[vector], second[vector]], *sum);
            }
        }
    }
    sums
}
