//! The iteration loops. They share their sweeps, and differ in how threads keep in step.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::Variant;
use super::board::Board;
use super::jitter::Jitter;
use super::part::Part;
use super::stopping::{Goal, Log};
use crate::Result;
use crate::affinity::{Team, Worker};

/// One solve.
pub struct Solve<'a> {
    pub board: Board<'a>,
    pub goal: Goal,
    pub jitter: Jitter,
}

impl Solve<'_> {
    /// A region for each sweep, and another to copy the new iterate over the old.
    pub fn direct(&self, team: &Team, parts: &mut [Part]) -> Result<Vec<Log>> {
        let (x, next) = (self.board.iterate(0), self.board.iterate(1));
        team.region_with(&mut *parts, |_, part| part.restart(x))?;
        let mut logs: Vec<_> = parts.iter().map(|_| Log::new()).collect();
        let mut k = 0;
        let verdict = loop {
            if self.goal.tolerance.is_none() && k == self.goal.iterations {
                break None;
            }
            team.region_with(parts.iter_mut().zip(&mut logs), |worker, (part, log)| {
                self.jitter.delay(worker, k);
                let squares = part.sweep(x, next);
                self.post(worker, log, k, squares);
            })?;
            if let Some(verdict) =
                self.goal.tolerance.and_then(|_| self.goal.judge(k, self.board.residual(k)))
            {
                break Some(verdict);
            }
            team.region_with(&mut *parts, |_, part| {
                part.for_each_row(|row| x[row].set(next[row].get()))
            })?;
            k += 1;
        };
        Ok(logs.into_iter().map(|log| log.end(k, verdict)).collect())
    }

    /// `sync`, `relaxed` and `paired`, which all give Jacobi's own iterates.
    ///
    /// Before sweep k a thread judges iterate k − `lag`, whose residual every thread has posted by
    /// then or is about to. All judge alike, and the ring still holds that iterate.
    pub fn exact(&self, worker: &Worker, part: &mut Part, variant: Variant, lag: u64) -> Log {
        let Self { board, goal, jitter } = self;
        let mut log = Log::new();
        part.restart(board.iterate(0));
        worker.barrier();
        let mut k = 0;
        loop {
            if goal.tolerance.is_none() && k == goal.iterations {
                return log.end(k, None);
            }
            if let (Some(_), Some(judged)) = (goal.tolerance, k.checked_sub(lag)) {
                board.threads.iter().for_each(|thread| worker.wait_for(&thread.sweeps, judged + 1));
                if let Some(verdict) = goal.judge(judged, board.residual(judged)) {
                    return log.end(judged, Some(verdict));
                }
            }
            if k <= goal.iterations {
                jitter.delay(worker, k);
                let squares = match variant {
                    Variant::Sync => part.sweep(board.iterate(k), board.iterate(k + 1)),
                    _ => part.sweep_when_ready(worker, board, k),
                };
                self.post(worker, &mut log, k, squares);
                board.threads[worker.index()].sweeps.publish(k + 1);
            }
            if variant != Variant::Relaxed {
                worker.barrier();
            }
            k += 1;
        }
    }

    /// Sweeps one vector in place without waiting. Residuals seen on the way are stale, so when
    /// they look final, the team pauses and measures the quiet vector.
    pub fn asynchronous(
        &self,
        worker: &Worker,
        part: &mut Part,
        pause: &AtomicBool,
        take_turns: bool,
    ) -> Log {
        let Self { board, goal, jitter } = self;
        let (x, me, mut log) = (board.iterate(0), worker.index(), Log::new());
        let has_rows = part.row_count() > 0;
        part.restart(x);
        // Until a thread has swept, its residual counts as whole; one without rows is always done.
        board.post_squares(me, 0, f64::from(has_rows));
        board.threads[me].sweeps.publish(if has_rows { 0 } else { u64::MAX });
        worker.barrier();
        let slowest =
            || board.threads.iter().map(|thread| thread.sweeps.generation()).min().unwrap_or(0);
        let mut k = 0;
        loop {
            // Relaxed: the barriers around the quiet sweep order all that matters.
            while has_rows
                && !pause.load(Relaxed)
                && (goal.tolerance.is_some() || k < goal.iterations)
            {
                jitter.delay(worker, k);
                let squares = part.sweep(x, x);
                log.note(*goal, k, squares);
                k += 1;
                if goal.tolerance.is_some() {
                    board.post_squares(me, 0, squares);
                    board.threads[me].sweeps.publish(k);
                    if goal.judge(slowest(), board.residual(0)).is_some() {
                        pause.store(true, Relaxed);
                    }
                }
                // The rare yield of a thread with its own CPU lets it notice a failed worker.
                if take_turns || k.is_multiple_of(1024) {
                    worker.yield_now();
                }
            }
            if goal.tolerance.is_none() {
                return log.end(k, None);
            }
            worker.barrier();
            let sweeps = slowest();
            board.post_squares(me, 1, part.sweep(x, board.iterate(1)));
            if me == 0 {
                pause.store(false, Relaxed);
            }
            worker.barrier();
            if let Some(verdict) = goal.judge(sweeps, board.residual(1)) {
                return log.end(k, Some(verdict));
            }
        }
    }

    fn post(&self, worker: &Worker, log: &mut Log, k: u64, squares: f64) {
        log.note(self.goal, k, squares);
        if self.goal.tolerance.is_some() {
            self.board.post_squares(worker.index(), k, squares);
        }
    }
}
