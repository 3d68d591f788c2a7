//! Exact Jacobi that reads half of A for each iteration.
//!
//! Rows are distributed block-cyclically, and a *round* is one block of each thread. Even sweeps go
//! down the rounds, through the lower block triangle, and odd ones up through the upper. A sweep
//! multiplies its triangle by two vectors at once. The product with xᵏ completes xᵏ⁺¹, together
//! with the sum carried from the last sweep. The product with the finished rounds of xᵏ⁺¹ is
//! carried to the next. All threads have the same columns in a round, and so the same work.
//!
//! The diagonal block belongs to the lower triangle. It is multiplied by xᵏ⁺¹ one round later, from
//! cache. A thread begins a round on the columns that are long finished, so it seldom waits.
#![allow(unsafe_code)]

use std::ops::Range;

use super::rows::{FillRow, load_rows};
use crate::Result;
use crate::affinity::{Worker, share};
use crate::data::memory::Census;
use crate::data::{Buffer, Matrix, settled};
use crate::kernels::gemm::dot::{Dot, FEW_ROWS, ROWS_AT_ONCE};
use crate::kernels::jacobi::convergence::Squares;
use crate::kernels::jacobi::equations::Equations;
use crate::kernels::jacobi::shared_state::SharedState;
use crate::simd::Isa;

const LARGEST_BLOCK: usize = 64;
/// The diagonal blocks are read twice, and are one part in this many of A.
const FEWEST_ROUNDS: usize = 16;
/// A smaller block does not repay the signals that end its round. Loom needs small ones.
const FEWEST_ENTRIES: usize = if cfg!(loom) { 1 } else { 1 << 16 };

/// One row in this many of a block is begun before the previous round is complete. Such rows are
/// read in two pieces, which is slower, so the other rows wait for that round.
const EARLY_PART: usize = 4;

/// The block-cyclic distribution of rows over threads.
#[derive(Clone, Copy, Debug)]
pub struct BlockCyclic {
    n: usize,
    threads: usize,
    pub block_rows: usize,
}

impl BlockCyclic {
    pub fn new(n: usize, threads: usize) -> Self {
        let groups = (n / (FEWEST_ROUNDS * threads)).max(FEWEST_ENTRIES / n) / ROWS_AT_ONCE;
        Self { n, threads, block_rows: (groups * ROWS_AT_ONCE).clamp(FEW_ROWS, LARGEST_BLOCK) }
    }

    fn rounds(self) -> usize {
        self.n.div_ceil(self.block_rows * self.threads)
    }

    /// The rows, or equally the columns, of some rounds.
    fn span(self, rounds: Range<usize>) -> Range<usize> {
        let start = |round: usize| self.n.min(round * self.block_rows * self.threads);
        start(rounds.start)..start(rounds.end)
    }

    /// A thread's rows in a round, by their numbers in the system and among its own.
    fn block(self, round: usize, thread: usize) -> [Range<usize>; 2] {
        let all = self.span(round..round + 1);
        let (own, first) = (share(all.len(), self.threads, thread), round * self.block_rows);
        [all.start + own.start..all.start + own.end, first..first + own.len()]
    }

    pub fn rows_of(self, thread: usize) -> impl Iterator<Item = usize> + Clone {
        (0..self.rounds()).flat_map(move |round| self.block(round, thread)[0].clone())
    }
}

pub struct PairedRows {
    isa: Isa,
    pub distribution: BlockCyclic,
    pub thread: usize,
    pub matrix: Matrix,
    pub equations: Equations,
    /// For each row, the product of xᵏ with the triangle that this sweep does not read.
    carried: Buffer<f64>,
}

impl PairedRows {
    pub fn new(
        isa: Isa,
        thread: usize,
        threads: usize,
        rhs: &[f64],
        fill: FillRow,
    ) -> Result<Self> {
        let distribution = BlockCyclic::new(rhs.len(), threads);
        let (matrix, equations) = load_rows(rhs, distribution.rows_of(thread), fill)?;
        let carried = Buffer::touched(matrix.rows())?;
        Ok(Self { isa, distribution, thread, matrix, equations, carried })
    }

    pub fn list_pages(&self, census: &mut Census, thread: usize) {
        census.own(thread, self.matrix.as_slice());
        census.own(thread, &self.carried);
    }

    /// Prepares for a solve from x = 0, of which any triangle gives zero.
    pub fn restart(&mut self) {
        self.carried.fill(0.0);
    }

    /// Sweep `k`, which all threads make together. All of xᵏ⁺¹ is ready afterwards.
    ///
    /// # Safety
    /// Every thread sweeps its own rows of the shared iterates by this function, in order from
    /// sweep 0, after a barrier that follows the writing of x⁰. Nothing else writes the iterates.
    pub unsafe fn sweep(&mut self, worker: &Worker, state: &SharedState, k: u64) -> Squares {
        let Self { isa, distribution, thread, ref matrix, ref equations, ref mut carried } = *self;
        let (rounds, goes_down) = (distribution.rounds(), k.is_multiple_of(2));
        let (old, new, first) = (state.iterate(k), state.iterate(k + 1), k * rounds as u64);
        // The columns of some steps of this sweep.
        let span = |Range { start, end }: Range<usize>| match goes_down {
            true => distribution.span(start..end),
            false => distribution.span(rounds - end..rounds - start),
        };
        let block = |step: usize| {
            distribution.block(if goes_down { step } else { rounds - 1 - step }, thread)
        };
        // SAFETY: xᵏ is ready, and is overwritten only once every thread has posted its last round
        // of this sweep. The last step, which follows that, does not call this.
        let x = |columns: &Range<usize>| unsafe { settled(&old[columns.clone()]) };
        let add = |rows: &Range<usize>, columns, vector: &[f64], sums: &mut [f64]| {
            let (rows, vectors, sums) = (rows.clone(), [vector], [sums]);
            isa.run(Dot { matrix, rows, columns, vectors, sums, backwards: false });
        };

        let mut squares = Squares::default();
        for step in 0..=rounds {
            let [own, rows] = if step < rounds { block(step) } else { [0..0, 0..0] };
            let mut products = [0.0; LARGEST_BLOCK];
            let products = &mut products[..rows.len()];
            products.swap_with_slice(&mut carried[rows.clone()]);
            let mut add_both = |part: Range<usize>, columns: Range<usize>| {
                if !part.is_empty() {
                    // SAFETY: each call follows the wait for its rounds, and they are next written
                    // after every thread has finished the sweep that follows.
                    let (x, next) = (x(&columns), unsafe { settled(&new[columns.clone()]) });
                    let rows = rows.start + part.start..rows.start + part.end;
                    let (vectors, sums) =
                        ([&*x, &*next], [&mut products[part], &mut carried[rows.clone()]]);
                    isa.run(Dot { matrix, rows, columns, vectors, sums, backwards: false });
                }
            };
            if let Some(before) = step.checked_sub(1) {
                let early = (rows.len() / EARLY_PART)
                    .next_multiple_of(FEW_ROWS)
                    .max(FEW_ROWS)
                    .min(rows.len());
                add_both(0..early, span(0..before));
                state.rounds.await_total(worker, first + before as u64);
                add_both(0..early, span(before..step));
                add_both(early..rows.len(), span(0..step));
            }
            if step < rounds {
                if goes_down {
                    let diagonal = span(step..step + 1);
                    add(&rows, diagonal.clone(), &x(&diagonal), products);
                }
                squares += equations.relax(rows.start, products, &old[own.clone()], &new[own]);
                state.rounds.post(thread, first + step as u64, []);
                worker.phase("sweep");
            }
            // The previous round's diagonal block times xᵏ⁺¹. Nobody waits for it, so it comes
            // last.
            if let Some(before) = step.checked_sub(1).filter(|_| goes_down) {
                let ([_, rows], square) = (block(before), span(before..step));
                // SAFETY: as in `add_both`.
                let next = unsafe { settled(&new[square.clone()]) };
                add(&rows, square, &next, &mut carried[rows.clone()]);
            }
        }
        squares
    }
}
