//! Signed sums of equal-sized blocks: the operands and the destinations of a product.

use arrayvec::ArrayVec;

use super::shape::Shape;
use super::view::{RawView, View, ViewMut};
use crate::simd::{Cpu, Real, Task};

/// The most terms in a sum. Two fused levels of Strassen's algorithm sum four blocks, and update
/// four.
pub const MAX_TERMS: usize = 4;
/// The fewest bytes in a row for which a sum prefetches the next row. The hardware's prefetcher
/// starts afresh on every page, and narrower blocks are likely to be in cache.
const SHORTEST_PREFETCHED: usize = 4096;

/// One block of a sum.
#[derive(Clone, Copy, Debug)]
pub struct Term<B> {
    pub block: B,
    /// +1 or −1; in an operand that is being packed, times a power of two.
    pub sign: f64,
    /// For a destination: its old contents are dropped, not added to.
    pub overwrite: bool,
}

impl<B> Term<B> {
    pub fn plus(block: B) -> Self {
        Self { block, sign: 1.0, overwrite: false }
    }

    pub fn minus(block: B) -> Self {
        Self { block, sign: -1.0, overwrite: false }
    }

    pub fn replacing(block: B) -> Self {
        Self { block, sign: 1.0, overwrite: true }
    }
}

pub type Terms<B> = ArrayVec<Term<B>, MAX_TERMS>;

/// The same sum over other blocks.
#[inline]
pub fn map<B, D>(terms: &[Term<B>], block: impl Fn(&B) -> D) -> Terms<D> {
    terms
        .iter()
        .map(|term| Term { block: block(&term.block), sign: term.sign, overwrite: term.overwrite })
        .collect()
}

/// Adds (Σ `a`)(Σ `b`) to each of `c`.
#[derive(Clone, Debug)]
pub struct Product<B> {
    pub a: Terms<B>,
    pub b: Terms<B>,
    pub c: Terms<B>,
}

impl<T: Copy> Product<RawView<'_, T>> {
    pub fn shape(&self) -> Shape {
        Shape::of(&self.a[0].block, &self.b[0].block, &self.c[0].block)
    }
}

/// Forms one row of a sum and hands it to `put(index, vectors)`, `W` vectors at a time, padding the
/// last with zeros. `from` is the row, and the first index.
#[inline(always)]
pub fn sum_row<C: Cpu, T: Real, const W: usize>(
    cpu: C,
    terms: &[Term<View<T>>],
    from: (usize, usize),
    put: impl FnMut(usize, [T::Vector<C>; W]),
) {
    match *terms {
        [a] => sum_row_of(cpu, [a], from, put),
        [a, b] => sum_row_of(cpu, [a, b], from, put),
        [a, b, c, d] => sum_row_of(cpu, [a, b, c, d], from, put),
        _ => unreachable!("Strassen's sums have one, two or four terms"),
    }
}

#[inline(always)]
fn sum_row_of<C: Cpu, T: Real, const W: usize, const N: usize>(
    cpu: C,
    terms: [Term<View<T>>; N],
    (row, first): (usize, usize),
    mut put: impl FnMut(usize, [T::Vector<C>; W]),
) {
    let (columns, width) = (terms[0].block.raw().columns(), W * T::lanes::<C>());
    let (zero, whole) = (T::splat(cpu, T::zero()), columns / width);
    let (mut chunks, mut signs) = ([&[[zero; W]; 0][..]; N], [zero; N]);
    for term in 0..N {
        chunks[term] = &bytemuck::cast_slice(&terms[term].block.row(row)[..whole * width])[..whole];
        signs[term] = T::splat(cpu, T::narrow(terms[term].sign));
    }
    for index in first..whole {
        let mut sums = [zero; W];
        for (chunks, sign) in chunks.iter().zip(signs) {
            for (sum, vector) in sums.iter_mut().zip(chunks[index]) {
                *sum = T::fma(cpu, sign, vector, *sum);
            }
        }
        put(index, sums);
    }
    if whole * width < columns {
        let mut sums = [zero; W];
        for (term, sign) in terms.iter().zip(signs) {
            for (sum, rest) in
                sums.iter_mut().zip(term.block.row(row)[whole * width..].chunks(T::lanes::<C>()))
            {
                *sum = T::fma(cpu, sign, T::load_partial(cpu, rest), *sum);
            }
        }
        put(whole, sums);
    }
}

/// Adds `sign · vector` to the start of `to`, or replaces it. `to` may be shorter than a vector.
#[inline(always)]
pub fn update<C: Cpu, T: Real>(
    cpu: C,
    to: &mut [T],
    sign: T::Vector<C>,
    overwrite: bool,
    vector: T::Vector<C>,
) {
    let zero = T::splat(cpu, T::zero());
    if to.len() >= T::lanes::<C>() {
        let old = if overwrite { zero } else { T::load::<C>(to) };
        T::store::<C>(to, T::fma(cpu, sign, vector, old));
    } else {
        let old = if overwrite { zero } else { T::load_partial(cpu, to) };
        T::store_partial(cpu, to, T::fma(cpu, sign, vector, old));
    }
}

/// One pass that adds a sum of blocks to each destination.
pub struct Combine<'a, 'm, T> {
    pub sum: &'a [Term<View<'m, T>>],
    pub destinations: &'a mut [Term<ViewMut<'m, T>>],
    /// Whether this thread will go on to the rows below, which are then worth prefetching.
    pub goes_on: bool,
}

impl<T: Real> Task for Combine<'_, '_, T> {
    type Output = ();

    #[inline(always)]
    fn run<C: Cpu>(mut self, cpu: C) {
        let raw = *self.sum[0].block.raw();
        let is_wide = raw.columns() * size_of::<T>() >= SHORTEST_PREFETCHED;
        for row in 0..raw.rows() {
            if is_wide && (self.goes_on || row + 1 < raw.rows()) {
                self.add_row::<C, true>(cpu, row);
            } else {
                self.add_row::<C, false>(cpu, row);
            }
        }
    }
}

impl<T: Real> Combine<'_, '_, T> {
    #[inline(always)]
    fn add_row<C: Cpu, const PREFETCHES: bool>(&mut self, cpu: C, row: usize) {
        let next_row = |raw: &RawView<T>| raw.address(row + 1, 0);
        let [first, last] =
            [0, self.sum.len() - 1].map(|term| next_row(self.sum[term].block.raw()));
        // A second destination finds the row of the sum in cache.
        for Term { block, sign, overwrite } in self.destinations.iter_mut() {
            let coming = [first, last, next_row(block.raw())];
            let (to, sign, overwrite) =
                (block.row(row), T::splat(cpu, T::narrow(*sign)), *overwrite);
            sum_row(
                cpu,
                self.sum,
                (row, 0),
                #[inline(always)]
                |index, [vector]| {
                    let column = index * T::lanes::<C>();
                    if PREFETCHES {
                        coming.iter().for_each(|row| cpu.prefetch_to_l2(row.wrapping_add(column)));
                    }
                    update(cpu, &mut to[column..], sign, overwrite, vector)
                },
            );
        }
    }
}
