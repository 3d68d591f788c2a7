//! One thread's block of dense rows, swept whole or column segment by column segment.
#![allow(unsafe_code)]

use std::mem;
use std::ops::Range;

use itertools::Itertools;

use crate::Result;
use crate::affinity::{Worker, share, touches};
use crate::data::memory::Census;
use crate::data::{Buffer, Matrix, SharedF64, settled};
use crate::kernels::gemm::dot::{Dot, ROWS_AT_ONCE};
use crate::kernels::jacobi::convergence::Squares;
use crate::kernels::jacobi::equations::Equations;
use crate::kernels::jacobi::shared_state::{FlagGroups, SharedState, snapshot};
use crate::simd::{Cpu, Isa, Task};

/// Neighbouring threads' columns are joined into segments at least this long, because shorter
/// runs of a row waste the SIMD kernel and the prefetcher.
const SEGMENT_COLUMNS: usize = 512;
/// The most segments in a long row. Each restarts the prefetcher and costs a horizontal sum.
const MOST_SEGMENTS: usize = 6;
/// A sweep by segments takes its rows in up to this many steps, and looks at the flags between
/// them.
const MOST_STEPS: usize = 8;
const CACHE_LINE_ELEMENTS: usize = 8;

/// Writes row `index` of A into a zeroed slice.
pub type FillRow<'a> = &'a (dyn Fn(usize, &mut [f64]) + Sync);

/// Stores the given rows on the calling thread's pages, each starting on a cache line.
pub fn load_rows(
    rhs: &[f64],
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
    /// A copy for whole sweeps, during which others may write the original.
    x: Buffer<f64>,
    /// In the order of their columns.
    segments: Vec<Segment>,
    /// The rows' sums for each segment, added in a fixed order whichever came first.
    partial_sums: Buffer<f64>,
    /// The steps of this sweep so far. After the last rows they start again from the first.
    steps: usize,
    backwards: bool,
}

/// A range of columns, and the threads that write x there.
struct Segment {
    owners: Range<usize>,
    columns: Range<usize>,
    /// The steps that it still needs in this sweep; `None` until its owners are ready.
    steps_left: Option<usize>,
}

impl Segment {
    fn is_pending(&self) -> bool {
        self.steps_left.is_none()
    }

    fn is_ready(&self) -> bool {
        self.steps_left > Some(0)
    }
}

impl DenseRows {
    pub fn new(
        isa: Isa,
        thread: usize,
        threads: usize,
        rhs: &[f64],
        fill: FillRow,
    ) -> Result<Self> {
        Self::in_block(isa, share(rhs.len(), threads, thread), (thread, threads), rhs, fill)
    }

    /// Stores `rows`, which lie in the block of x that `owner` writes. x has `owners` equal blocks.
    pub fn in_block(
        isa: Isa,
        rows: Range<usize>,
        (owner, owners): (usize, usize),
        rhs: &[f64],
        fill: FillRow,
    ) -> Result<Self> {
        let (matrix, equations) = load_rows(rhs, rows.clone(), fill)?;
        let segments =
            if rows.is_empty() { Vec::new() } else { segments(rhs.len(), owner, owners) };
        let partial_sums = Buffer::touched(segments.len() * rows.len())?;
        Ok(Self {
            isa,
            rows,
            matrix,
            equations,
            x: Buffer::touched(rhs.len())?,
            steps: 0,
            segments,
            partial_sums,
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
            touches(|log| log.read(old));
            snapshot(old, &mut self.x);
            let (matrix, backwards) = (&self.matrix, self.backwards);
            let (rows, columns) = (0..self.rows.len(), 0..old.len());
            let sums = [&mut self.partial_sums[rows.clone()]];
            self.isa.run(Dot { matrix, rows, columns, vectors: [&self.x], sums, backwards });
        }
        self.finish(old, new)
    }

    /// Sweep `k`, taking each segment when its owners' flags show it ready. Having seen every
    /// flag, this thread also knows that nobody still reads the iterate that it overwrites.
    ///
    /// While segments are missing, it polls their flags after each step. So it sweeps parts of rows
    /// only for as long as it would otherwise wait, and then streams whole rows.
    ///
    /// # Safety
    /// Every thread sweeps its own rows of the shared iterates by this function, in order from
    /// sweep 0, and posts each sweep afterwards. Nothing else writes the iterates meanwhile.
    pub unsafe fn sweep_when_ready(
        &mut self,
        worker: &Worker,
        state: &SharedState,
        k: u64,
    ) -> Squares {
        let old = state.iterate(k);
        let own = worker.index()..worker.index() + 1;
        let are_ready = |owners: Range<usize>| owners == own || state.are_ready(owners, k);
        self.begin();
        while self.segments.iter().any(|segment| segment.steps_left != Some(0)) {
            if self.segments.iter().any(Segment::is_pending) {
                worker.wait_until(|| self.find_ready(are_ready));
            }
            let ready = || self.segments.iter().positions(Segment::is_ready).collect_vec();
            worker.task(|| (self.next_rows(), ready()));
            // SAFETY: a segment is ready once its owners have posted the sweep that wrote it. They
            // write this iterate again only after they have seen this thread post sweep `k`.
            unsafe { self.step(old) };
        }
        worker.task(|| ());
        self.add_segments(old, state.iterate(k + 1))
    }

    /// Begins a sweep by segments.
    pub fn begin(&mut self) {
        self.segments.iter_mut().for_each(|segment| segment.steps_left = None);
        self.steps = 0;
    }

    /// Takes up the pending segments whose owners `are_ready`, and says whether there is work to
    /// do.
    pub fn find_ready(&mut self, are_ready: impl Fn(Range<usize>) -> bool) -> bool {
        let steps = self.rows.len().div_ceil(self.step_rows());
        for segment in self.segments.iter_mut().filter(|segment| segment.is_pending()) {
            segment.steps_left = are_ready(segment.owners.clone()).then_some(steps);
        }
        self.segments.iter().any(Segment::is_ready)
    }

    /// Ends a sweep by segments, and returns these rows' squared residual.
    pub fn add_segments(&mut self, old: &[SharedF64], new: &[SharedF64]) -> Squares {
        let (totals, others) = self.partial_sums.split_at_mut(self.rows.len());
        for sums in others.chunks_exact_mut(totals.len().max(1)) {
            totals.iter_mut().zip(sums).for_each(|(total, sum)| *total += mem::take(sum));
        }
        self.finish(old, new)
    }

    /// Multiplies the next rows by the segments that are ready.
    ///
    /// # Safety
    /// The columns of `old` in every segment that [`find_ready`](Self::find_ready) has taken up
    /// were written before this call, and no thread writes them during it.
    pub unsafe fn step(&mut self, old: &[SharedF64]) {
        self.isa.run(Step { rows: self.next_rows(), part: self, old });
        let counts = self.segments.iter_mut().filter_map(|segment| segment.steps_left.as_mut());
        counts.for_each(|left| *left = left.saturating_sub(1));
        self.steps += 1;
    }

    fn step_rows(&self) -> usize {
        self.rows.len().div_ceil(MOST_STEPS).max(1).next_multiple_of(ROWS_AT_ONCE)
    }

    fn next_rows(&self) -> Range<usize> {
        let (len, rows) = (self.rows.len(), self.step_rows());
        let steps = len.div_ceil(rows);
        let step = if self.backwards { steps - 1 - self.steps % steps } else { self.steps % steps };
        step * rows..len.min((step + 1) * rows)
    }

    /// Writes the new unknowns from the finished sums, and zeroes those for the next sweep.
    fn finish(&mut self, old: &[SharedF64], new: &[SharedF64]) -> Squares {
        let (rows, sums) = (self.rows.clone(), &mut self.partial_sums[..self.rows.len()]);
        let squares = self.equations.relax(0, sums, &old[rows.clone()], &new[rows]);
        sums.fill(0.0);
        self.backwards = !self.backwards;
        squares
    }
}

/// The loop of [`DenseRows::step`], which alone makes one.
struct Step<'a> {
    rows: Range<usize>,
    part: &'a mut DenseRows,
    old: &'a [SharedF64],
}

impl Task for Step<'_> {
    type Output = ();

    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) {
        let DenseRows { matrix, segments, partial_sums, backwards, .. } = self.part;
        let groups = self.rows.len().div_ceil(ROWS_AT_ONCE);
        for group in 0..groups {
            let group = if *backwards { groups - 1 - group } else { group };
            let first = self.rows.start + ROWS_AT_ONCE * group;
            let rows = first..self.rows.end.min(first + ROWS_AT_ONCE);
            for (at, segment) in segments.iter().enumerate().filter(|(_, own)| own.is_ready()) {
                let columns = segment.columns.clone();
                // SAFETY: the segment is ready, so the caller of `step` rules out writes to it.
                let x = unsafe { settled(&self.old[columns.clone()]) };
                let vectors = [&*x];
                let sums = [&mut partial_sums[at * matrix.rows()..][rows.clone()]];
                Dot { matrix, rows: rows.clone(), columns, vectors, sums, backwards: false }
                    .run(cpu);
            }
        }
    }
}

/// The threads whose columns make one segment signal together, so that a sweep reads a few flags
/// however many threads there are. Those without rows take no part.
pub fn flag_groups(n: usize, threads: usize) -> FlagGroups {
    let width = SEGMENT_COLUMNS.max(n / MOST_SEGMENTS).div_ceil((n / threads).max(1));
    FlagGroups { members: threads.min(n), width }
}

/// Segments start on cache lines. The thread's own is the whole lines of its share.
fn segments(n: usize, thread: usize, threads: usize) -> Vec<Segment> {
    let shares = Vec::from_iter((0..threads).map(|owner| share(n, threads, owner)));
    let line_of = |column: usize| column - column % CACHE_LINE_ELEMENTS;
    let Range { start, end } = shares[thread];
    let own =
        [start.next_multiple_of(CACHE_LINE_ELEMENTS), if end == n { n } else { line_of(end) }];
    let own = own.into_iter().filter(|_| own[0] < own[1]);
    let joined = shares.iter().step_by(flag_groups(n, threads).width);
    let others = joined.map(|share| share.start).filter(|edge| !(start..=end).contains(edge));
    let edges = others.map(line_of).chain(own).chain([0, n]).sorted_unstable().dedup();
    let owner = |column: usize| shares.partition_point(|share| share.end <= column);
    let segment = |(start, end)| {
        let owners = owner(start)..owner(end - 1) + 1;
        Segment { owners, columns: start..end, steps_left: None }
    };
    edges.tuple_windows().map(segment).collect()
}
