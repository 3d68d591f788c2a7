//! Lets one real thread run at a time, in the order that the engine gives.

use std::cell::RefCell;
use std::collections::HashMap;
use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Mutex, MutexGuard, OnceLock};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use super::burst::{BurstId, LeastTimes, Stopwatch};
use super::engine::{Action, Engine};
use super::memory::Touches;
use super::model::Model;
use crate::Cpu;
use crate::team::hierarchy::ThreadTree;
use crate::team::primitives::lock;
use std::sync::Arc;

thread_local! {
    /// What a worker has touched since it last submitted its work.
    pub static TOUCHES: RefCell<Touches> = RefCell::default();
}

/// What the threads of a simulated team share. Only the running one touches the state.
pub struct Scheduler {
    state: Mutex<State>,
    semaphores: Vec<Semaphore>,
    /// By thread, the counters made in this run. A lock here would count as the thread's work.
    pub counters: Vec<AtomicU64>,
}

pub struct State {
    pub engine: Engine,
    pub threads: Vec<ThreadState>,
    /// By the address of a flag, those that wait for it.
    pub waiters: HashMap<usize, Vec<Waiter>>,
    /// Present during a timed run.
    pub least: Option<LeastTimes>,
    /// The wait from which the running thread resumed; `None` if it could never end.
    waited: Option<Range<f64>>,
}

pub struct ThreadState {
    pub burst: BurstId,
    /// Not yet submitted to the engine: the real core's time, and virtual time spent in stalls.
    used: f64,
    pub stalled: f64,
    /// The number of its next wait for flags. A [`Waiter`] with an earlier one is stale.
    pub wait: u64,
    stopwatch: Stopwatch,
}

#[derive(Clone, Copy)]
pub struct Waiter {
    pub thread: usize,
    pub wait: u64,
    pub generation: u64,
}

/// A binary semaphore on which one thread waits until it may run.
#[derive(Default)]
struct Semaphore {
    may_run: AtomicBool,
    owner: OnceLock<Thread>,
}

impl Scheduler {
    pub fn new(model: &Model, cpus: Vec<Cpu>, tree: Arc<ThreadTree>) -> Self {
        let initial = |thread| ThreadState {
            burst: BurstId::first(thread),
            used: 0.0,
            stalled: 0.0,
            wait: 0,
            stopwatch: Stopwatch::new(model.fake_clock),
        };
        let (threads, semaphores) =
            (0..cpus.len()).map(|at| (initial(at), Semaphore::default())).unzip();
        let state = State {
            engine: Engine::new(model.clone(), cpus, tree),
            threads,
            waiters: HashMap::new(),
            least: None,
            waited: None,
        };
        let counters = state.threads.iter().map(|_| AtomicU64::default()).collect();
        Self { state: Mutex::new(state), semaphores, counters }
    }

    /// Makes the calling thread the one that runs as `thread` in regions.
    pub fn register(&self, thread: usize) {
        self.semaphores[thread].owner.get_or_init(thread::current);
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    /// Ends a thread's burst. Its next begins when the result is dropped.
    pub fn pause(&self, thread: usize) -> Pause<'_> {
        let end = Instant::now();
        let mut state = self.state();
        let State { threads, least, .. } = &mut *state;
        let own = &mut threads[thread];
        let used = own.stopwatch.read(end).as_nanos() as f64;
        let used = least.as_mut().map_or(used, |least| least.least(own.burst.value, used));
        own.used += used;
        own.burst.observe(());
        Pause { scheduler: self, thread, state: Some(state) }
    }

    /// Begins a burst on a real thread that has been doing something else.
    pub fn resume(&self, thread: usize) {
        let stopwatch = &mut self.state().threads[thread].stopwatch;
        stopwatch.reset();
        stopwatch.start();
    }

    pub fn wake(&self, thread: usize) {
        let Semaphore { may_run, owner } = &self.semaphores[thread];
        // Release: the one that runs next sees all that was done before.
        may_run.store(true, Release);
        owner.wait().unpark();
    }

    pub fn wait_until_woken(&self, thread: usize) {
        while !self.semaphores[thread].may_run.swap(false, Acquire) {
            thread::park();
        }
    }
}

/// A thread between two bursts. What it does here costs no virtual time.
pub struct Pause<'a> {
    scheduler: &'a Scheduler,
    thread: usize,
    /// Absent while others run.
    state: Option<MutexGuard<'a, State>>,
}

impl Pause<'_> {
    pub fn state(&mut self) -> &mut State {
        self.state.get_or_insert_with(|| self.scheduler.state())
    }

    pub fn own(&mut self) -> &mut ThreadState {
        let thread = self.thread;
        &mut self.state().threads[thread]
    }

    /// Lets every event before this thread's local time happen, and returns that time.
    pub fn synchronise(&mut self) -> Duration {
        let ThreadState { used, stalled, .. } = *self.own();
        if used + stalled > 0.0 || !TOUCHES.with_borrow(Touches::is_empty) {
            self.suspend(Action::RESUME);
        }
        nanoseconds(self.state().engine.now)
    }

    /// Lets others run until the engine resumes this thread, and returns how long it has waited; `None`
    /// if the wait could never end.
    pub fn suspend(&mut self, action: Action) -> Option<Range<f64>> {
        let (thread, ThreadState { used, stalled, .. }) = (self.thread, self.own());
        let [used, stalled] = [used, stalled].map(std::mem::take);
        let State { engine, waited, .. } = self.state();
        let work = TOUCHES.with_borrow_mut(|log| engine.memory.begin(thread, used, log.drain()));
        engine.submit(thread, work + stalled, action);
        let (next, wait) = engine.next_thread().unzip();
        let next = next.unwrap_or_else(|| engine.deadlocked());
        *waited = wait;
        if next != thread {
            self.state = None;
            self.scheduler.wake(next);
            self.scheduler.wait_until_woken(thread);
            self.own().stopwatch.reset();
        }
        self.state().waited.take()
    }

    /// Runs `action` with the state unlocked. No other thread runs meanwhile.
    pub fn unlocked<R>(&mut self, action: impl FnOnce() -> R) -> R {
        self.state = None;
        action()
    }
}

impl Drop for Pause<'_> {
    fn drop(&mut self) {
        self.own().stopwatch.start();
    }
}

pub fn nanoseconds(time: f64) -> Duration {
    Duration::from_nanos(time.round() as u64)
}
