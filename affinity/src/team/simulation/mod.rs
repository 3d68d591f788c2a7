//! Virtual time: a team's real threads run one at a time, each with a clock of its own.

mod burst;
mod engine;
mod memory;
mod model;
mod scheduler;
#[cfg(all(test, not(loom)))]
mod tests;
mod thread;

use std::mem;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};
use std::time::Duration;

use burst::{BurstId, LeastTimes};
pub use engine::Account;
use engine::Action;
pub use memory::{Bandwidths, Host, Pages, Touches, Traffic};
pub use model::Model;
use scheduler::{Scheduler, nanoseconds};
pub(super) use thread::{LastWrite, VirtualThread, Waited};
pub use thread::{is_any_simulated, touches};

use super::hierarchy::ThreadTree;
use super::primitives::Job;
use crate::{Cpu, system};

/// What the runs of one program on one input pass on to the next.
#[derive(Default)]
pub struct PastRuns {
    least: LeastTimes,
    /// Those of the simulated machine, and of the real one.
    pages: [Pages; 2],
}

impl PastRuns {
    /// The program's pages on the simulated machine.
    pub fn pages(&mut self) -> &mut Pages {
        &mut self.pages[0]
    }
}

/// A simulated team's regions. Whoever calls the team from outside counts as its thread 0, as
/// the primary thread of an OpenMP program does.
pub(super) struct Simulation {
    scheduler: Arc<Scheduler>,
    /// Relaxed: the switches between threads order it.
    job: AtomicPtr<()>,
}

impl Simulation {
    pub fn new(model: &Model, cpus: Vec<Cpu>, tree: Arc<ThreadTree>) -> Self {
        system::enlarge_futex_hash();
        Self { scheduler: Arc::new(Scheduler::new(model, cpus, tree)), job: AtomicPtr::default() }
    }

    /// On each worker, before anything else.
    pub fn register(&self, thread: usize) {
        system::stop_preempting();
        VirtualThread::register(&self.scheduler, thread);
    }

    /// The main loop of a thread other than 0. `work` must not unwind.
    pub fn serve(&self, thread: usize, work: impl Fn(Job)) {
        self.scheduler.wait_until_woken(thread);
        self.scheduler.resume(thread);
        while let Some(job) = Some(self.job.load(Relaxed)).filter(|job| !job.is_null()) {
            work(job);
            self.scheduler.pause(thread).suspend(Action::Finish);
        }
    }

    /// On thread 0: starts all the others on `job`, does `own_part`, and waits for them.
    pub fn fork_join(&self, job: Job, own_part: impl FnOnce()) {
        let mut pause = self.scheduler.pause(0);
        pause.synchronise();
        self.job.store(job, Relaxed);
        pause.state().engine.fork();
        drop(pause);
        own_part();
        let mut pause = self.scheduler.pause(0);
        pause.suspend(Action::Finish);
        pause.state().waiters.clear();
    }

    /// Makes every thread return from `serve`.
    pub fn shut_down(&self, threads: usize) {
        self.job.store(ptr::null_mut(), Relaxed);
        (1..threads).for_each(|thread| self.scheduler.wake(thread));
    }

    /// Stops timing thread 0 on this real thread. The caller from outside and worker 0 both act as
    /// thread 0, and the one that goes on calls [`resume_primary`](Self::resume_primary).
    pub fn pause_primary(&self) {
        drop(self.scheduler.pause(0));
    }

    pub fn resume_primary(&self) {
        self.scheduler.resume(0);
    }

    /// Thread 0's time, between regions.
    pub fn now(&self) -> Duration {
        self.scheduler.pause(0).synchronise()
    }

    /// Calls `run`, with each burst at the least time that it has had, and says where the time went.
    pub fn time<R>(&self, past: &mut PastRuns, run: impl FnOnce() -> R) -> (R, Account) {
        let mut pause = self.scheduler.pause(0);
        pause.synchronise();
        let state = pause.state();
        state.engine.take_account();
        state.least = Some(mem::take(&mut past.least));
        state.engine.memory.pages = Some(mem::take(&mut past.pages));
        (0..).zip(&mut state.threads).for_each(|(thread, own)| own.burst = BurstId::first(thread));
        self.scheduler.counters.iter().for_each(|count| count.store(0, Relaxed));
        drop(pause);
        let result = run();
        let mut pause = self.scheduler.pause(0);
        pause.synchronise();
        past.least = pause.state().least.take().unwrap_or_default();
        past.pages = pause.state().engine.memory.pages.take().unwrap_or_default();
        (result, pause.state().engine.take_account())
    }

    pub fn busy_times(&self) -> Vec<Duration> {
        self.scheduler.state().engine.busy_times().map(nanoseconds).collect()
    }
}
