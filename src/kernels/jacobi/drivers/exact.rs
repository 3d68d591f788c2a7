//! The exact iteration loops. They share their sweeps, and differ in how threads keep in step.
#![allow(unsafe_code)]

use std::mem;
use std::sync::Mutex;

use crossbeam::utils::CachePadded;

use super::solve::{Solve, StallTest};
use crate::Result;
use crate::affinity::{Team, Worker};
use crate::kernels::jacobi::convergence::{Log, Plateau, Squares, Verdict, stalled};
use crate::kernels::jacobi::part::Part;
use crate::kernels::jacobi::settings::Variant;
use crate::kernels::jacobi::sparse::{MOST_DEPTH, Run, Wavefront};

impl Solve<'_> {
    /// A region for each sweep, and another to copy the new iterate over the old. Call it in a
    /// series, as an OpenMP program starts its regions from its primary thread.
    ///
    /// # Safety
    /// `parts` hold different rows, and nothing else uses the shared iterates meanwhile.
    pub unsafe fn direct(&self, team: &Team, parts: &mut [Part]) -> Result<Vec<Log>> {
        let (x, next) = (self.state.iterate(0), self.state.iterate(1));
        // Handed out once, so that no region has anything to do for each thread in turn.
        let shares: Vec<_> = parts
            .iter_mut()
            .map(|part| CachePadded::new(Mutex::new((part, Log::default()))))
            .collect();
        let own = |worker: &Worker| shares[worker.index()].lock().expect("a panic ends the solve");
        team.region(|worker| own(worker).0.restart(x))?;
        let (mut k, mut plateau, mut earlier) = (0, Plateau::default(), Vec::new());
        let verdict = loop {
            if self.goal.tolerance.is_none() && k == self.goal.iterations {
                break None;
            }
            team.phase("sweep");
            team.region(|worker| {
                let (part, log) = &mut *own(worker);
                self.jitter.delay(worker, k);
                // SAFETY: in this region nobody writes `x`, and each thread writes its own rows of
                // `next`.
                self.post(worker, log, k, unsafe { part.sweep(x, next) });
            })?;
            if let Some(squares) = self.state.squares.total(k).map(Squares) {
                let mut verdict = self.goal.judge(k, squares);
                if verdict.is_none() && self.goal.may_stall(&mut plateau, k, squares) {
                    earlier.resize(shares.len(), Vec::new());
                    let moved = team.region_with(&mut earlier, |worker, earlier| {
                        own(worker).0.movement(x, earlier)
                    })?;
                    verdict = stalled(k, squares, moved.into_iter().sum());
                }
                if verdict.is_some() {
                    break verdict;
                }
            }
            team.phase("copy");
            team.region(|worker| own(worker).0.for_each_row(|row| x[row].set(next[row].get())))?;
            k += 1;
        };
        Ok(team.region(|worker| mem::take(&mut own(worker).1).end(k, verdict))?)
    }

    /// `sync`, `relaxed` and `paired`, which all give Jacobi's own iterates.
    ///
    /// Before sweep k a thread judges iterate k − `lag`, whose residual every thread has posted by
    /// then or is about to. All judge alike, and the ring still holds that iterate.
    ///
    /// # Safety
    /// Every thread of the region calls this once, with its own part of one system, which is stored
    /// for this `variant`. Nothing else uses the shared state meanwhile.
    pub unsafe fn exact(
        &self,
        worker: &Worker,
        part: &mut Part,
        variant: Variant,
        lag: u64,
    ) -> Log {
        let Self { state, goal, jitter } = self;
        let (mut log, mut test) = (Log::default(), StallTest::default());
        part.restart(state.iterate(0));
        worker.barrier();
        let mut k = 0;
        loop {
            if goal.tolerance.is_none() && k == goal.iterations {
                return log.end(k, None);
            }
            if let (Some(_), Some(judged)) = (goal.tolerance, k.checked_sub(lag))
                && let Some(verdict) = self.await_verdict(worker, part, &mut test, judged)
            {
                return log.end(judged, Some(verdict));
            }
            if k <= goal.iterations {
                worker.phase("sweep");
                jitter.delay(worker, k);
                let squares = match variant {
                    // SAFETY: a barrier lies between any two sweeps, and in this one each thread
                    // writes only its own rows of the next iterate.
                    Variant::Sync => unsafe { part.sweep(state.iterate(k), state.iterate(k + 1)) },
                    // SAFETY: all threads run this loop, after the barrier, and post below.
                    _ => unsafe { part.sweep_when_ready(worker, state, k) },
                };
                if variant == Variant::Relaxed {
                    state.post_sweep(worker.index(), k);
                }
                self.post(worker, &mut log, k, squares);
            }
            // With a tolerance, the wait for this sweep's residual is the barrier.
            if variant == Variant::Sync && goal.tolerance.is_none() {
                worker.barrier();
            }
            k += 1;
        }
    }

    /// `wavefront`: `depth` sweeps in each pass over the rows. With a tolerance, their residuals
    /// are judged after the pass, and the ring holds all its iterates.
    ///
    /// # Safety
    /// Every thread of the region calls this once, with all the `parts` of one system and the
    /// `wavefront` planned for them. Nothing else uses the shared state meanwhile.
    pub unsafe fn in_waves(&self, worker: &Worker, parts: &[Part], wavefront: &Wavefront) -> Log {
        let (Self { state, goal, jitter }, me) = (self, worker.index());
        let (part, own, depth) = (&parts[me], &wavefront.threads[me], wavefront.depth);
        part.clear(state.iterate(0));
        worker.barrier();
        let (mut test, mut log, mut finished) = (StallTest::default(), Log::default(), 0);
        // Only the sweep after an iterate gives its residual.
        let end = goal.iterations.saturating_add(goal.tolerance.is_some().into());
        for first in (0..end).step_by(depth) {
            let sweeps = first..end.min(first + depth as u64);
            let mut squares = [Squares::default(); MOST_DEPTH];
            worker.phase("sweep");
            sweeps.clone().for_each(|k| jitter.delay(worker, k));
            for stage in &own.stages {
                for &neighbour in own.neighbours.iter().filter(|_| !stage.is_empty()) {
                    worker.wait_for(&state.stages[neighbour], finished);
                }
                for Run { wave, owner, slices } in stage {
                    let (k, rows) = (first + *wave as u64, parts[*owner].sparse());
                    if let Some(rows) = rows.filter(|_| k < sweeps.end) {
                        let (old, new) = (state.iterate(k), state.iterate(k + 1));
                        // SAFETY: all that is linked to these slices has had the sweep before, on
                        // this thread or in an earlier stage, and has the next only after them.
                        squares[*wave] += unsafe { rows.sweep_slices(slices.clone(), old, new) };
                    }
                }
                finished += 1;
                state.stages[me].publish(finished);
            }
            sweeps
                .clone()
                .zip(squares)
                .for_each(|(k, squares)| self.post(worker, &mut log, k, squares));
            for k in sweeps.filter(|_| goal.tolerance.is_some()) {
                if let Some(verdict) = self.await_verdict(worker, part, &mut test, k) {
                    return log.end(k, Some(verdict));
                }
            }
        }
        log.end(goal.iterations, None)
    }

    /// Waits for the residual of iterate `k`, and judges it. All threads get the same verdict.
    #[inline]
    fn await_verdict(
        &self,
        worker: &Worker,
        part: &Part,
        test: &mut StallTest,
        k: u64,
    ) -> Option<Verdict> {
        let squares = Squares(self.state.squares.await_total(worker, k));
        let verdict = self.goal.judge(k, squares);
        if verdict.is_none() && self.goal.may_stall(&mut test.plateau, k, squares) {
            return stalled(k, squares, self.movement(worker, part, test, self.state.iterate(k)));
        }
        verdict
    }

    fn post(&self, worker: &Worker, log: &mut Log, k: u64, squares: Squares) {
        log.note(self.goal, k, squares);
        if self.goal.tolerance.is_some() {
            self.state.squares.post(worker.index(), k, squares.0);
        }
    }
}
