//! Sweeps of one vector in place, with no waiting.
//!
//! Residuals seen on the way are stale. So when they look final, the team pauses and measures the
//! residual while nobody writes.
#![allow(unsafe_code)]

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use crossbeam::utils::CachePadded;

use super::solve::{Solve, StallTest};
use crate::Result;
use crate::affinity::{Team, Worker};
use crate::kernels::jacobi::convergence::{Log, Squares, stalled};
use crate::kernels::jacobi::part::Part;
use crate::kernels::shared::reduction::Reduction;

/// Termination detection: how the threads that have rows learn that it is time to pause.
struct Termination {
    /// Each thread adds its latest residual as soon as it finds the last round complete.
    stale_residual: Reduction<2>,
    /// Completes once every thread has made the most sweeps allowed.
    at_limit: Reduction<0>,
    /// Relaxed: the barrier and the sum in each pause order all that matters.
    pause: CachePadded<AtomicBool>,
    /// The last round of `stale_residual` that was on a plateau. Written before a pause, and read
    /// in it.
    plateau_round: AtomicU64,
}

impl Solve<'_> {
    /// Runs the whole solve on `team`.
    ///
    /// # Safety
    /// `parts` hold different rows, and nothing else uses the shared iterates meanwhile.
    pub unsafe fn asynchronous(&self, team: &Team, parts: &mut [Part]) -> Result<Vec<Log>> {
        let mut members = 0;
        let number = |part: &Part| {
            let has_rows = part.row_count() > 0;
            members += usize::from(has_rows);
            has_rows.then(|| members - 1)
        };
        let ranks: Vec<_> = parts.iter().map(number).collect();
        let termination = Termination {
            stale_residual: Reduction::new(members),
            at_limit: Reduction::new(members),
            pause: CachePadded::default(),
            plateau_round: AtomicU64::new(0),
        };
        team.phase("sweep");
        let sweep = |worker: &Worker, (part, rank)| {
            // SAFETY: the region gives each thread its own part, and the caller promises the rest.
            unsafe { self.sweep_freely(worker, part, &termination, rank) }
        };
        Ok(team.region_with(parts.iter_mut().zip(ranks), sweep)?)
    }

    /// `rank` is this thread's among those that have rows.
    ///
    /// # Safety
    /// Every thread of the region calls this once, with its own part of one system. Nothing else
    /// uses the shared state meanwhile.
    unsafe fn sweep_freely(
        &self,
        worker: &Worker,
        part: &mut Part,
        termination: &Termination,
        rank: Option<usize>,
    ) -> Log {
        let Self { state, goal, jitter } = self;
        let Termination { stale_residual, at_limit, pause, plateau_round } = termination;
        let (x, mut log) = (state.iterate(0), Log::default());
        part.restart(x);
        worker.barrier();
        let (mut k, mut posted, mut pauses) = (0, 0, 0);
        let (mut test, mut tested_round) = (StallTest::default(), 0);
        loop {
            while let Some(rank) = rank
                && !pause.load(Relaxed)
                && (goal.tolerance.is_some() || k < goal.iterations)
            {
                jitter.delay(worker, k);
                // SAFETY: the sweep is in place.
                let squares = unsafe { part.sweep(x, x) };
                log.note(*goal, k, squares);
                k += 1;
                if goal.tolerance.is_some() {
                    let mut looks_final =
                        k == goal.iterations.max(1) && at_limit.post(rank, 0, []).is_some();
                    let last = if posted == 0 { None } else { stale_residual.total(posted - 1) };
                    // One thread watches for a plateau. A round counts as an iteration, since all
                    // sweep in it.
                    if let Some(last) = last.filter(|_| rank == 0)
                        && goal.may_stall(&mut test.plateau, posted, Squares(last))
                    {
                        plateau_round.store(posted, Relaxed);
                        looks_final = true;
                    }
                    if posted == 0 || last.is_some() {
                        let total = stale_residual.post(rank, posted, squares.0);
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
            let round = plateau_round.load(Relaxed);
            if worker.index() == 0 {
                pause.store(false, Relaxed);
            }
            // SAFETY: nobody writes `x` between the barrier and the total below, and each thread
            // writes its own rows of the other vector.
            let own = unsafe { part.sweep(x, state.iterate(1)) };
            state.squares.post(worker.index(), pauses, own.0);
            let squares = Squares(state.squares.await_total(worker, pauses));
            let mut verdict = goal.judge(sweeps, squares);
            if verdict.is_none() && round > tested_round {
                tested_round = round;
                verdict = stalled(round, squares, self.movement(worker, part, &mut test, x));
            }
            if verdict.is_some() {
                return log.end(k, verdict);
            }
            pauses += 1;
        }
    }
}
