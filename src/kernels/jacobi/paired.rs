//! Exact Jacobi that reads half of A for each iteration.
//!
//! Blocks of rows are dealt round-robin. Even sweeps go down the lower block triangle and odd ones
//! up the upper. Each multiplies its triangle by xᵏ, which completes xᵏ⁺¹ together with the sum
//! carried from the last sweep, and by the finished part of xᵏ⁺¹, which it carries to the next.
//!
//! The blocks nearest the diagonal belong to other threads and may not be ready. Their columns are
//! multiplied by xᵏ first, and by xᵏ⁺¹, out of cache, only after this block has been published. So
//! no block waits for another before publishing, except for those of the round before.

use std::ops::Range;

use super::board::{Board, snapshot};
use super::dense::{FillRow, load_rows};
use super::dot::{Dot, ROWS_AT_ONCE};
use super::equations::{Equations, RightHandSide};
use super::squares::Squares;
use crate::Result;
use crate::affinity::Worker;
use crate::data::memory::Census;
use crate::data::{Buffer, Matrix};
use crate::simd::Isa;

const LARGEST_BLOCK: usize = 64;
/// Rows grow along a triangle, so threads need this many rounds of blocks to get equal work.
const FEWEST_ROUNDS: usize = 16;

/// How rows are dealt to threads.
#[derive(Clone, Copy, Debug)]
pub struct Deal {
    n: usize,
    threads: usize,
    pub block_rows: usize,
}

impl Deal {
    pub fn new(n: usize, threads: usize) -> Self {
        let groups = n / (FEWEST_ROUNDS * threads * ROWS_AT_ONCE);
        Self { n, threads, block_rows: (groups * ROWS_AT_ONCE).clamp(ROWS_AT_ONCE, LARGEST_BLOCK) }
    }

    fn blocks(self) -> usize {
        self.n.div_ceil(self.block_rows)
    }

    fn blocks_of(self, thread: usize) -> usize {
        self.blocks().saturating_sub(thread).div_ceil(self.threads)
    }

    /// The rows, or equally the columns, of some blocks.
    fn span(self, blocks: Range<usize>) -> Range<usize> {
        self.n.min(blocks.start * self.block_rows)..self.n.min(blocks.end * self.block_rows)
    }

    pub fn rows_of(self, thread: usize) -> impl Iterator<Item = usize> + Clone {
        (thread..self.blocks())
            .step_by(self.threads)
            .flat_map(move |block| self.span(block..block + 1))
    }

    /// The count on its owner's flag once `block` has been published in sweep `k`.
    fn ticket(self, block: usize, k: u64) -> u64 {
        let (owned, round) = (self.blocks_of(block % self.threads), block / self.threads);
        k * owned as u64 + if k.is_multiple_of(2) { round + 1 } else { owned - round } as u64
    }
}

pub struct PairedRows {
    isa: Isa,
    pub deal: Deal,
    pub thread: usize,
    pub matrix: Matrix,
    pub equations: Equations,
    /// Private copies of xᵏ, and of the part of xᵏ⁺¹ that the sweep has passed.
    old: Buffer<f64>,
    new: Buffer<f64>,
    /// For each row, the other triangle times xᵏ.
    carried: Buffer<f64>,
}

impl PairedRows {
    pub fn new(
        isa: Isa,
        thread: usize,
        threads: usize,
        rhs: &RightHandSide,
        fill: FillRow,
    ) -> Result<Self> {
        let deal = Deal::new(rhs.len(), threads);
        let (matrix, equations) = load_rows(rhs, deal.rows_of(thread), fill)?;
        let (old, new, carried) =
            (Buffer::touched(deal.n)?, Buffer::touched(deal.n)?, Buffer::touched(matrix.rows())?);
        Ok(Self { isa, deal, thread, matrix, equations, old, new, carried })
    }

    pub fn list_pages(&self, census: &mut Census, thread: usize) {
        for values in [self.matrix.as_slice(), &self.old, &self.new, &self.carried] {
            census.own(thread, values);
        }
    }

    /// Prepares for a solve from x = 0, of which any triangle gives zero.
    pub fn restart(&mut self) {
        self.carried.fill(0.0);
    }

    /// Sweep `k`. All of xᵏ must be ready, so a barrier lies between sweeps.
    pub fn sweep(&mut self, worker: &Worker, board: &Board, k: u64) -> Squares {
        let rounds = self.deal.blocks_of(self.thread);
        if rounds > 0 {
            snapshot(board.iterate(k), &mut self.old);
        }
        let in_order =
            (0..rounds).map(|round| if k.is_multiple_of(2) { round } else { rounds - 1 - round });
        in_order.map(|round| self.sweep_block(worker, board, k, round)).sum()
    }

    fn sweep_block(&mut self, worker: &Worker, board: &Board, k: u64, round: usize) -> Squares {
        let Self { isa, deal, thread, ref matrix, .. } = *self;
        let block = round * deal.threads + thread;
        // `far` ends with this thread's previous block; `near` is the other threads' since then.
        let (far, near) = if k.is_multiple_of(2) {
            let edge = (block + 1).saturating_sub(deal.threads);
            (0..edge, edge..block)
        } else {
            let edge = deal.blocks().min(block + deal.threads);
            (edge..deal.blocks(), block + 1..edge)
        };
        let (own, near_columns) = (deal.span(block..block + 1), deal.span(near.clone()));
        let band = own.start.min(near_columns.start)..own.end.max(near_columns.end);
        let rows = round * deal.block_rows..round * deal.block_rows + own.len();

        let mut products = [0.0; LARGEST_BLOCK];
        let (products, carried) = (&mut products[..own.len()], &mut self.carried[rows.clone()]);
        products.copy_from_slice(carried);
        carried.fill(0.0);
        let (vectors, sums) = ([&self.old[..], &self.new[..]], [&mut *products, &mut *carried]);
        isa.run(Dot {
            matrix,
            rows: rows.clone(),
            columns: deal.span(far),
            vectors,
            sums,
            backwards: false,
        });
        isa.run(Dot {
            matrix,
            rows: rows.clone(),
            columns: band.clone(),
            vectors: [&self.old],
            sums: [products],
            backwards: false,
        });
        let next = board.iterate(k + 1);
        let squares = self.equations.relax::<false>(
            rows.start,
            products,
            &board.iterate(k)[own.clone()],
            &next[own],
        );
        board.threads[thread].blocks.publish(deal.ticket(block, k));

        for other in near {
            worker.wait_for(&board.threads[other % deal.threads].blocks, deal.ticket(other, k));
        }
        snapshot(&next[band.clone()], &mut self.new[band]);
        isa.run(Dot {
            matrix,
            rows,
            columns: near_columns,
            vectors: [&self.new],
            sums: [carried],
            backwards: false,
        });
        squares
    }
}
