//! Rows of A times one vector, or two at once. It is also the kernel of every dense Jacobi.

use std::ops::Range;

use crate::affinity::{Touches, touches};
use crate::data::Matrix;
use crate::simd::{Cpu, Real, Task};

/// Rows read together. They share each load of x, and give memory several streams to prefetch.
pub const ROWS_AT_ONCE: usize = 8;
/// The same, where registers or rows are short.
pub const FEW_ROWS: usize = 4;

/// Adds `matrix[rows, columns] · vectors[v]` to `sums[v]`, for each of `N` vectors.
pub struct Dot<'a, T, const N: usize> {
    pub matrix: &'a Matrix<T>,
    pub rows: Range<usize>,
    pub columns: Range<usize>,
    pub vectors: [&'a [T]; N],
    pub sums: [&'a mut [T]; N],
    /// Starts from the last rows, which the previous sweep may have left in cache.
    pub backwards: bool,
}

impl<T: Real, const N: usize> Task for Dot<'_, T, N> {
    type Output = ();

    #[inline(always)]
    fn run<C: Cpu>(mut self, cpu: C) {
        let Self { matrix, vectors, backwards, .. } = self;
        let ranges = [self.rows.clone(), self.columns.clone()];
        touches(move |log| log_product(log, matrix, ranges, &vectors, backwards));
        if const { N * ROWS_AT_ONCE < C::REGISTER_COUNT } {
            self.in_groups::<C, ROWS_AT_ONCE>(cpu);
        } else {
            self.in_groups::<C, FEW_ROWS>(cpu);
        }
    }
}

/// Tells virtual time of the rows in the order in which they are read.
fn log_product<T: Real>(
    log: &mut Touches,
    matrix: &Matrix<T>,
    [rows, columns]: [Range<usize>; 2],
    vectors: &[&[T]],
    backwards: bool,
) {
    vectors
        .iter()
        .filter(|_| !rows.is_empty())
        .for_each(|vector| log.read_once(&vector[..columns.len()]));
    for at in 0..rows.len() {
        let row = if backwards { rows.end - 1 - at } else { rows.start + at };
        log.read(&matrix.row(row)[columns.clone()]);
    }
}

impl<T: Real, const N: usize> Dot<'_, T, N> {
    #[inline(always)]
    fn in_groups<C: Cpu, const ROWS: usize>(&mut self, cpu: C) {
        let groups = self.rows.len() / ROWS;
        for group in 0..groups {
            let group = if self.backwards { groups - 1 - group } else { group };
            self.group::<C, ROWS>(cpu, group * ROWS);
        }
        let mut done = groups * ROWS;
        if ROWS > FEW_ROWS && done + FEW_ROWS <= self.rows.len() {
            self.group::<C, FEW_ROWS>(cpu, done);
            done += FEW_ROWS;
        }
        for row in done..self.rows.len() {
            self.group::<C, 1>(cpu, row);
        }
    }

    #[inline(always)]
    fn group<C: Cpu, const ROWS: usize>(&mut self, cpu: C, first: usize) {
        let (lanes, len) = (T::lanes::<C>(), self.columns.len());
        let whole = len / lanes * lanes;
        let mut rows: [&[T]; ROWS] = [&[]; ROWS];
        for (index, row) in rows.iter_mut().enumerate() {
            *row = &self.matrix.row(self.rows.start + first + index)[self.columns.start..][..len];
        }
        let mut vectors = self.vectors;
        for vector in &mut vectors {
            *vector = &vector[..len];
        }

        let mut sums = [[T::splat(cpu, T::zero()); N]; ROWS];
        let (whole_rows, whole_vectors) =
            (as_vectors::<C, T, ROWS>(rows, whole), as_vectors::<C, T, N>(vectors, whole));
        for at in 0..whole / lanes {
            for (sums, row) in sums.iter_mut().zip(whole_rows) {
                for (sum, vector) in sums.iter_mut().zip(whole_vectors) {
                    *sum = T::fma(cpu, row[at], vector[at], *sum);
                }
            }
        }
        for (index, (sums, row)) in sums.into_iter().zip(rows).enumerate() {
            for ((mut sum, vector), totals) in sums.into_iter().zip(vectors).zip(&mut self.sums) {
                if whole < len {
                    sum = T::fma(
                        cpu,
                        T::load_partial(cpu, &row[whole..]),
                        T::load_partial(cpu, &vector[whole..]),
                        sum,
                    );
                }
                totals[first + index] += T::total(cpu, sum);
            }
        }
    }
}

/// The first `len` elements of each slice, as vectors.
#[inline(always)]
fn as_vectors<C: Cpu, T: Real, const N: usize>(
    slices: [&[T]; N],
    len: usize,
) -> [&[T::Vector<C>]; N] {
    let mut vectors: [&[T::Vector<C>]; N] = [&[]; N];
    for (vectors, slice) in vectors.iter_mut().zip(slices) {
        *vectors = &bytemuck::cast_slice(&slice[..len])[..len / T::lanes::<C>()];
    }
    vectors
}
