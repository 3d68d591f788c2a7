//! One thread's block of dense rows, swept whole or column segment by column segment.

use std::ops::Range;

use super::board::{Board, snapshot};
use super::dot::{Dot, ROWS_AT_ONCE};
use super::equations::{Equations, RightHandSide};
use super::squares::Squares;
use crate::Result;
use crate::affinity::{Worker, share};
use crate::data::memory::Census;
use crate::data::{Buffer, Matrix, SharedF64};
use crate::kernels::shared::ranges::steps;
use crate::simd::Isa;

/// Neighbouring threads' columns are joined into segments at least this long, because shorter
/// runs of a row waste the SIMD kernel and the prefetcher.
const SEGMENT_COLUMNS: usize = 512;
const CACHE_LINE_ELEMENTS: usize = 8;

/// Writes row `index` of A into a zeroed slice.
pub type FillRow<'a> = &'a (dyn Fn(usize, &mut [f64]) + Sync);

/// Stores the given rows on the calling thread's pages, each starting on a cache line.
pub fn load_rows(
    rhs: &RightHandSide,
    rows: impl Iterator<Item = usize> + Clone,
    fill: FillRow,
) -> Result<(Matrix, Equations)> {
    let mut matrix =
        Matrix::zeros(rows.clone().count(), rhs.len().next_multiple_of(CACHE_LINE_ELEMENTS))?;
    let stride = matrix.columns();
    let stored = matrix.as_mut_slice().chunks_exact_mut(stride).zip(rows).map(|(entries, row)| {
        // Touches every page, also where `fill` writes only the non-zeros.
        entries.fill(0.0);
        fill(row, &mut entries[..rhs.len()]);
        (row, entries[row])
    });
    let equations = Equations::new(rhs, &stored.collect::<Vec<_>>())?;
    Ok((matrix, equations))
}

pub struct DenseRows {
    isa: Isa,
    pub rows: Range<usize>,
    pub matrix: Matrix,
    pub equations: Equations,
    x: Buffer<f64>,
    /// In the order of their columns; one is the thread's own.
    segments: Vec<Segment>,
    /// The rows' sums for each segment, added in a fixed order whichever came first.
    partial_sums: Buffer<f64>,
    /// Segments that the sweep has yet to take, and those that it is taking.
    pending: Vec<usize>,
    ready: Vec<usize>,
    backwards: bool,
}

struct Segment {
    owners: Range<usize>,
    columns: Range<usize>,
}

impl DenseRows {
    pub fn new(
        isa: Isa,
        thread: usize,
        threads: usize,
        rhs: &RightHandSide,
        fill: FillRow,
    ) -> Result<Self> {
        Self::in_block(isa, share(rhs.len(), threads, thread), (thread, threads), rhs, fill)
    }

    /// Rows that lie in the static share of `owner`, where x is written by that many `owners`.
    pub fn in_block(
        isa: Isa,
        rows: Range<usize>,
        (owner, owners): (usize, usize),
        rhs: &RightHandSide,
        fill: FillRow,
    ) -> Result<Self> {
        let (matrix, equations) = load_rows(rhs, rows.clone(), fill)?;
        let segments =
            if rows.is_empty() { Vec::new() } else { segments(rhs.len(), owner, owners) };
        let partial_sums = Buffer::touched(segments.len() * rows.len())?;
        let (x, [pending, ready]) =
            (Buffer::touched(rhs.len())?, [(); 2].map(|()| Vec::with_capacity(segments.len())));
        Ok(Self {
            isa,
            rows,
            matrix,
            equations,
            x,
            segments,
            partial_sums,
            pending,
            ready,
            backwards: false,
        })
    }

    pub fn list_pages(&self, census: &mut Census, thread: usize) {
        for values in [self.matrix.as_slice(), &self.x, &self.partial_sums] {
            census.own(thread, values);
        }
    }

    /// Sweeps from whatever `old` holds, and returns these rows' squared residual.
    pub fn sweep(&mut self, old: &[SharedF64], new: &[SharedF64]) -> Squares {
        if !self.rows.is_empty() {
            snapshot(old, &mut self.x);
            self.multiply(0, 0..self.rows.len(), 0..old.len());
        }
        self.finish(old, new)
    }

    /// Sweep `k`, taking each segment when its owners' flags show it ready. Having seen every
    /// flag, this thread also knows that nobody still reads the iterate that it overwrites.
    pub fn sweep_when_ready(&mut self, worker: &Worker, board: &Board, k: u64) -> Squares {
        let old = board.iterate(k);
        let are_ready = |owners: Range<usize>| {
            board.threads[owners].iter().all(|owner| owner.sweeps.generation() >= k)
        };
        self.begin();
        while !self.pending.is_empty() {
            worker.wait_until(|| self.find_ready(are_ready));
            self.multiply_ready(old);
        }
        self.add_segments(old, board.iterate(k + 1))
    }

    /// Begins a sweep by segments.
    pub fn begin(&mut self) {
        self.pending.extend(0..self.segments.len());
    }

    /// Looks for pending segments whose owners `are_ready`, and says whether there are any.
    pub fn find_ready(&mut self, are_ready: impl Fn(Range<usize>) -> bool) -> bool {
        let is_ready = |segment: &mut usize| are_ready(self.segments[*segment].owners.clone());
        self.ready.extend(self.pending.extract_if(.., is_ready));
        !self.ready.is_empty()
    }

    /// Ends a sweep by segments, and returns these rows' squared residual.
    pub fn add_segments(&mut self, old: &[SharedF64], new: &[SharedF64]) -> Squares {
        let (totals, others) = self.partial_sums.split_at_mut(self.rows.len());
        for sums in others.chunks_exact(totals.len().max(1)) {
            totals.iter_mut().zip(sums).for_each(|(total, sum)| *total += sum);
        }
        self.finish(old, new)
    }

    /// Takes a few rows through all the ready segments at a time. So the thread that is last, and
    /// finds every segment ready, streams whole rows and catches up.
    pub fn multiply_ready(&mut self, old: &[SharedF64]) {
        for columns in self.ready.iter().map(|&segment| &self.segments[segment].columns) {
            snapshot(&old[columns.clone()], &mut self.x[columns.clone()]);
        }
        let groups = self.rows.len().div_ceil(ROWS_AT_ONCE);
        for group in 0..groups {
            let first = ROWS_AT_ONCE * if self.backwards { groups - 1 - group } else { group };
            for index in 0..self.ready.len() {
                let segment = self.ready[index];
                self.multiply(
                    segment,
                    first..self.rows.len().min(first + ROWS_AT_ONCE),
                    self.segments[segment].columns.clone(),
                );
            }
        }
        self.ready.clear();
    }

    fn multiply(&mut self, slot: usize, rows: Range<usize>, columns: Range<usize>) {
        let sums = &mut self.partial_sums[slot * self.rows.len()..][rows.clone()];
        sums.fill(0.0);
        let (matrix, backwards) = (&self.matrix, self.backwards);
        self.isa.run(Dot { matrix, rows, columns, vectors: [&self.x], sums: [sums], backwards });
    }

    fn finish(&mut self, old: &[SharedF64], new: &[SharedF64]) -> Squares {
        self.backwards = !self.backwards;
        self.equations.relax::<false>(
            0,
            &self.partial_sums,
            &old[self.rows.clone()],
            &new[self.rows.clone()],
        )
    }
}

fn segments(n: usize, thread: usize, threads: usize) -> Vec<Segment> {
    let owners = threads.min(n);
    let step = SEGMENT_COLUMNS.div_ceil(n / owners);
    let cut = |run| steps(run, step);
    (cut(0..thread).chain(cut(thread..thread + 1)).chain(cut(thread + 1..owners)))
        .map(|owners| Segment {
            columns: share(n, threads, owners.start).start..share(n, threads, owners.end - 1).end,
            owners,
        })
        .collect()
}
