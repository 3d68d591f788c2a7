//! Sweeps of one vector in place, with no waiting.
//!
//! Residuals seen on the way are stale. So when they look final, the team pauses and measures the
//! quiet vector.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crossbeam::utils::CachePadded;

use super::drivers::Solve;
use super::part::Part;
use super::squares::Squares;
use super::stopping::Log;
use crate::Result;
use crate::affinity::{Team, Worker};
use crate::kernels::shared::reduction::Reduction;

/// How the threads that have rows learn that it is time to pause.
struct Lookout {
    /// Each thread adds its latest residual as soon as it finds the last round complete.
    passing: Reduction<2>,
    /// Has one round, which completes when all have made the most sweeps allowed.
    at_limit: Reduction<0>,
    /// Relaxed: the meetings around the quiet sweep order all that matters.
    pause: CachePadded<AtomicBool>,
}

impl Solve<'_> {
    pub fn asynchronous(&self, team: &Team, parts: &mut [Part]) -> Result<Vec<Log>> {
        let mut members = 0;
        let enrol = |part: &Part| {
            let has_rows = part.row_count() > 0;
            members += usize::from(has_rows);
            has_rows.then(|| members - 1)
        };
        let ranks: Vec<_> = parts.iter().map(enrol).collect();
        let lookout = Lookout {
            passing: Reduction::new(members),
            at_limit: Reduction::new(members),
            pause: CachePadded::default(),
        };
        team.phase("sweep");
        let sweep = |worker: &Worker, (part, rank)| self.sweep_freely(worker, part, &lookout, rank);
        Ok(team.region_with(parts.iter_mut().zip(ranks), sweep)?)
    }

    /// `rank` is this thread's among those that have rows.
    fn sweep_freely(
        &self,
        worker: &Worker,
        part: &mut Part,
        lookout: &Lookout,
        rank: Option<usize>,
    ) -> Log {
        let Self { board, goal, jitter } = self;
        let Lookout { passing, at_limit, pause } = lookout;
        let (x, mut log) = (board.iterate(0), Log::new());
        part.restart(x);
        worker.barrier();
        let (mut k, mut posted, mut pauses) = (0, 0, 0);
        loop {
            while let Some(rank) = rank
                && !pause.load(Relaxed)
                && (goal.tolerance.is_some() || k < goal.iterations)
            {
                jitter.delay(worker, k);
                let squares = part.sweep(x, x);
                log.note(*goal, k, squares);
                k += 1;
                if goal.tolerance.is_some() {
                    let mut looks_final =
                        k == goal.iterations.max(1) && at_limit.post(rank, 0, []).is_some();
                    if posted == 0 || passing.total(posted - 1).is_some() {
                        let total = passing.post(rank, posted, squares.0);
                        looks_final |=
                            total.is_some_and(|sum| goal.judge(0, Squares(sum)).is_some());
                        posted += 1;
                    }
                    if looks_final {
                        pause.store(true, Relaxed);
                    }
                }
                worker.give_way();
            }
            if goal.tolerance.is_none() {
                return log.end(k, None);
            }
            worker.barrier();
            let sweeps = if at_limit.total(0).is_some() { goal.iterations } else { 0 };
            if worker.index() == 0 {
                pause.store(false, Relaxed);
            }
            board.squares.post(worker.index(), pauses, part.sweep(x, board.iterate(1)).0);
            let squares = Squares(board.squares.await_total(worker, pauses));
            if let Some(verdict) = goal.judge(sweeps, squares) {
                return log.end(k, Some(verdict));
            }
            pauses += 1;
        }
    }
}
