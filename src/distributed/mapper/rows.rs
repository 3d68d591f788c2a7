//! Block rows: equal, contiguous blocks of a matrix, and the unknowns that each one reads.

use std::borrow::Cow;
use std::ops::Range;

use crate::affinity::share;
use crate::distributed::Ranks;

/// One rank's view of a system. Its window is the run of unknowns from the first that its rows
/// read to the last, which for a banded matrix is little more than its own.
pub struct BlockRows {
    pub ranks: Ranks,
    /// The rows of the whole system.
    pub n: usize,
    /// By rank.
    windows: Vec<[usize; 2]>,
}

impl BlockRows {
    /// The rows of `rank`. Those past the `n`-th have none.
    pub fn rows_of(ranks: &Ranks, n: usize, rank: usize) -> Range<usize> {
        share(n, ranks.count(), rank)
    }

    /// `window` includes this rank's rows.
    pub fn new(ranks: &Ranks, n: usize, window: Range<usize>) -> Self {
        Self { ranks: ranks.clone(), n, windows: ranks.all_gather([window.start, window.end]) }
    }

    pub fn window_of(&self, rank: usize) -> Range<usize> {
        self.windows[rank][0]..self.windows[rank][1]
    }

    pub fn window(&self) -> Range<usize> {
        self.window_of(self.ranks.rank())
    }

    /// Where in this rank's window the unknowns of `rank` lie.
    pub fn place_of(&self, rank: usize) -> Range<usize> {
        within(Self::rows_of(&self.ranks, self.n, rank), self.window())
    }

    pub fn own(&self) -> Range<usize> {
        self.place_of(self.ranks.rank())
    }

    /// This rank's window of a vector, from every rank's `own` entries.
    pub fn fill_window<'a>(&self, own: &'a [f64]) -> Cow<'a, [f64]> {
        if self.ranks.count() == 1 {
            return own.into();
        }
        let rows = Self::rows_of(&self.ranks, self.n, self.ranks.rank());
        let seen_by = |rank| own[within(self.window_of(rank), rows.clone())].to_vec();
        self.ranks.exchange(&Vec::from_iter((0..self.ranks.count()).map(seen_by))).concat().into()
    }
}

/// The part of `range` that lies in `frame`, counted from the frame's start.
fn within(range: Range<usize>, frame: Range<usize>) -> Range<usize> {
    let place = |index: usize| index.clamp(frame.start, frame.end) - frame.start;
    place(range.start)..place(range.end)
}
