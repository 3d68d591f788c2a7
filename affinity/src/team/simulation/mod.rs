//! Virtual time: a team's real threads run one at a time, each with a clock of its own.

mod engine;
mod model;
mod seat;
mod stretch;
#[cfg(all(test, not(loom)))]
mod tests;
mod turns;

use std::mem;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};
use std::time::Duration;

pub use engine::Account;
use engine::Then;
pub use model::{Model, distance};
pub(super) use seat::{Seat, Stamp, Waited};
pub use stretch::LeastTimes;
use stretch::Name;
use turns::{Simulator, nanoseconds};

use super::relay::Job;
use crate::{Cpu, system};

/// A simulated team's regions. Whoever calls the team from outside counts as its thread 0, as
/// the primary thread of an OpenMP program does.
pub(super) struct Simulation {
    simulator: Arc<Simulator>,
    /// Relaxed: the turns order it.
    job: AtomicPtr<()>,
}

impl Simulation {
    pub fn new(model: &Model, cpus: Vec<Cpu>) -> Self {
        system::expect_many_sleepers();
        Self { simulator: Arc::new(Simulator::new(model, cpus)), job: AtomicPtr::default() }
    }

    /// On each worker, before anything else.
    pub fn enrol(&self, thread: usize) {
        system::stop_preempting();
        Seat::take(&self.simulator, thread);
    }

    /// The life of a thread other than 0. `work` must not unwind.
    pub fn serve(&self, thread: usize, work: impl Fn(Job)) {
        self.simulator.await_turn(thread);
        self.simulator.resume(thread);
        while let Some(job) = Some(self.job.load(Relaxed)).filter(|job| !job.is_null()) {
            work(job);
            self.simulator.pause(thread).hand_over(Then::Finish);
        }
    }

    /// On thread 0: does `own_part`, and has all the others do `job`.
    pub fn spread(&self, job: Job, own_part: impl FnOnce()) {
        let mut pause = self.simulator.pause(0);
        pause.catch_up();
        self.job.store(job, Relaxed);
        pause.state().engine.fork();
        drop(pause);
        own_part();
        let mut pause = self.simulator.pause(0);
        pause.hand_over(Then::Finish);
        pause.state().watchers.clear();
    }

    /// Makes every thread return from `serve`.
    pub fn dismiss(&self, threads: usize) {
        self.job.store(ptr::null_mut(), Relaxed);
        (1..threads).for_each(|thread| self.simulator.open(thread));
    }

    /// Thread 0's part passes from one real thread to another, which calls [`take_over`](Self::take_over).
    pub fn step_aside(&self) {
        drop(self.simulator.pause(0));
    }

    pub fn take_over(&self) {
        self.simulator.resume(0);
    }

    /// Thread 0's time, between regions.
    pub fn now(&self) -> Duration {
        self.simulator.pause(0).catch_up()
    }

    pub fn time<R>(&self, least: &mut LeastTimes, run: impl FnOnce() -> R) -> (R, Account) {
        let mut pause = self.simulator.pause(0);
        pause.catch_up();
        let state = pause.state();
        state.engine.take_account();
        state.least = Some(mem::take(least));
        (0..).zip(&mut state.threads).for_each(|(thread, own)| own.name = Name::first(thread));
        self.simulator.counters.iter().for_each(|made| made.store(0, Relaxed));
        drop(pause);
        let result = run();
        let mut pause = self.simulator.pause(0);
        pause.catch_up();
        *least = pause.state().least.take().unwrap_or_default();
        (result, pause.state().engine.take_account())
    }

    pub fn take_busy_times(&self) -> Vec<Duration> {
        self.simulator.state().engine.take_busy_times().map(nanoseconds).collect()
    }
}
