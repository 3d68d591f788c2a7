//! Lets one real thread run at a time, in the order that the engine gives.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Mutex, MutexGuard, OnceLock};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use super::engine::{Engine, Then};
use super::model::Model;
use super::stretch::{LeastTimes, Name, Stopwatch};
use crate::Cpu;
use crate::team::dispatch::lock;

/// What the threads of a simulated team share. Only the one whose turn it is touches the state.
pub struct Simulator {
    state: Mutex<State>,
    gates: Vec<Gate>,
    /// By thread, the counters made in this run. A lock here would count as the thread's work.
    pub counters: Vec<AtomicU64>,
}

pub struct State {
    pub engine: Engine,
    pub threads: Vec<Progress>,
    /// By the address of a flag, those that wait for it.
    pub watchers: HashMap<usize, Vec<Watcher>>,
    /// Present during a timed run.
    pub least: Option<LeastTimes>,
    /// The wait that the present turn has ended; `None` if it could never end.
    waited: Option<Range<f64>>,
    /// What a nanosecond of this machine's work takes a simulated thread that has a core to itself.
    stretching: f64,
}

pub struct Progress {
    pub name: Name,
    /// Work that the engine has yet to hear of.
    pub pending: f64,
    /// The number of its next wait for flags.
    pub wait: u64,
    stopwatch: Stopwatch,
}

#[derive(Clone, Copy)]
pub struct Watcher {
    pub thread: usize,
    pub wait: u64,
    pub generation: u64,
}

#[derive(Default)]
struct Gate {
    is_open: AtomicBool,
    owner: OnceLock<Thread>,
}

impl Simulator {
    pub fn new(model: &Model, cpus: Vec<Cpu>) -> Self {
        let progress = |thread| Progress {
            name: Name::first(thread),
            pending: 0.0,
            wait: 0,
            stopwatch: Stopwatch::new(model.fake_clock),
        };
        let (threads, gates) = (0..cpus.len()).map(|at| (progress(at), Gate::default())).unzip();
        let state = State {
            engine: Engine::new(model.clone(), cpus),
            threads,
            watchers: HashMap::new(),
            least: None,
            waited: None,
            stretching: model.slowdown / model.speed(1),
        };
        let counters = state.threads.iter().map(|_| AtomicU64::default()).collect();
        Self { state: Mutex::new(state), gates, counters }
    }

    /// Makes the calling thread the one that runs as `thread` in regions.
    pub fn enrol(&self, thread: usize) {
        self.gates[thread].owner.get_or_init(thread::current);
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    /// Ends a thread's stretch. Its next begins when the result is dropped.
    pub fn pause(&self, thread: usize) -> Pause<'_> {
        let end = Instant::now();
        let mut state = self.state();
        let State { threads, least, stretching, .. } = &mut *state;
        let own = &mut threads[thread];
        let used = own.stopwatch.read(end).as_nanos() as f64;
        let used = least.as_mut().map_or(used, |least| least.least(own.name.value, used));
        own.pending += used * *stretching;
        own.name.hear(());
        Pause { simulator: self, thread, state: Some(state) }
    }

    /// Begins a stretch on a real thread that has been doing something else.
    pub fn resume(&self, thread: usize) {
        let stopwatch = &mut self.state().threads[thread].stopwatch;
        stopwatch.rewind();
        stopwatch.start();
    }

    pub fn open(&self, thread: usize) {
        let Gate { is_open, owner } = &self.gates[thread];
        // Release: the one that runs next sees all that was done before its turn.
        is_open.store(true, Release);
        owner.wait().unpark();
    }

    pub fn await_turn(&self, thread: usize) {
        while !self.gates[thread].is_open.swap(false, Acquire) {
            thread::park();
        }
    }
}

/// A thread between two stretches. What it does here costs no virtual time.
pub struct Pause<'a> {
    simulator: &'a Simulator,
    thread: usize,
    /// Absent while others run.
    state: Option<MutexGuard<'a, State>>,
}

impl Pause<'_> {
    pub fn state(&mut self) -> &mut State {
        self.state.get_or_insert_with(|| self.simulator.state())
    }

    pub fn own(&mut self) -> &mut Progress {
        let thread = self.thread;
        &mut self.state().threads[thread]
    }

    /// The thread's own time. Nothing earlier is still to happen.
    pub fn catch_up(&mut self) -> Duration {
        if self.own().pending > 0.0 {
            self.hand_over(Then::RESUME);
        }
        nanoseconds(self.state().engine.now)
    }

    /// Lets others run until this thread's next turn, and returns how long it has waited; `None`
    /// if the wait could never end.
    pub fn hand_over(&mut self, then: Then) -> Option<Range<f64>> {
        let (thread, work) = (self.thread, std::mem::take(&mut self.own().pending));
        let State { engine, waited, .. } = self.state();
        engine.submit(thread, work, then);
        let (next, wait) = engine.next_turn().unzip();
        let next = next.unwrap_or_else(|| engine.stranded());
        *waited = wait;
        if next != thread {
            self.state = None;
            self.simulator.open(next);
            self.simulator.await_turn(thread);
            self.own().stopwatch.rewind();
        }
        self.state().waited.take()
    }

    /// Runs `action` with the state unlocked. The turn stays with this thread.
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
