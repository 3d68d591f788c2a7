//! What flags, counters and barriers do on a simulated thread.

use std::cell::{OnceCell, RefCell};
use std::hash::Hash;
use std::ops::Range;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};
use std::time::Duration;

use crossbeam::utils::CachePadded;

use super::engine::{Signal, Then};
use super::turns::{Pause, Simulator, State, Watcher, nanoseconds};
use crate::MAX_THREADS;

/// Whether this process has had a simulated thread. It spares real runs a look at [`SEAT`].
static ANY: CachePadded<AtomicBool> = CachePadded::new(AtomicBool::new(false));

thread_local! {
    static SEAT: OnceCell<Seat> = const { OnceCell::new() };
}

/// When and by whom a word was last written. One thread runs at a time, so these need no order.
#[derive(Debug, Default)]
pub struct Stamp {
    time: AtomicU64,
    /// One more than the thread's number, or zero.
    writer: AtomicU32,
}

/// A thread's place in a simulation.
pub struct Seat {
    simulator: Arc<Simulator>,
    thread: usize,
    /// While it tests the condition of a wait, the flags that it has read.
    readings: RefCell<Option<Vec<Reading>>>,
}

struct Reading {
    address: usize,
    value: u64,
    signal: Signal,
}

/// How long a wait took; `None` if it could never end.
pub type Waited = Option<Range<Duration>>;

impl Seat {
    /// Makes the calling thread a simulated one, for good.
    pub fn take(simulator: &Arc<Simulator>, thread: usize) {
        ANY.store(true, Relaxed);
        simulator.enrol(thread);
        let seat = Self { simulator: Arc::clone(simulator), thread, readings: RefCell::default() };
        SEAT.with(|own| own.set(seat).ok());
    }

    /// What `action` gives on a simulated thread, and `None` on a real one.
    #[inline(always)]
    pub fn with<R>(action: impl FnOnce(&Self) -> R) -> Option<R> {
        #[cold]
        #[inline(never)]
        fn look<R>(action: impl FnOnce(&Seat) -> R) -> Option<R> {
            SEAT.with(|seat| seat.get().map(action))
        }
        if ANY.load(Relaxed) { look(action) } else { None }
    }

    fn pause(&self) -> Pause<'_> {
        self.simulator.pause(self.thread)
    }

    pub fn now(&self) -> Duration {
        self.pause().catch_up()
    }

    /// The time is right only if asked for, since it may cost a change of thread.
    pub fn pass_landmark(&self, wants_time: bool) -> Option<Duration> {
        let mut pause = self.pause();
        pause.own().name.pass_landmark();
        wants_time.then(|| pause.catch_up())
    }

    pub fn begin_task<K: Hash>(&self, key: impl FnOnce() -> K) {
        self.pause().own().name.begin_task(key());
    }

    pub fn stall(&self, length: Duration) {
        self.pause().own().pending += length.as_nanos() as f64;
    }

    pub fn meet(&self, barrier: usize, members: usize, rank: usize) -> Waited {
        let mut pause = self.pause();
        pause.own().name.pass_landmark();
        pause.hand_over(Then::Meet { barrier, members, rank }).map(span)
    }

    /// Calls `store` at the thread's own time, and signals to those that wait for `value`.
    pub fn publish(&self, stamp: &Stamp, value: u64, store: &dyn Fn()) {
        let mut pause = self.pause();
        pause.catch_up();
        store();
        let State { engine, threads, watchers, .. } = pause.state();
        self.sign(stamp, engine.now);
        let Some(watchers) = watchers.get_mut(&address(stamp)) else { return };
        for Watcher { thread, wait, .. } in watchers.extract_if(.., |w| w.generation <= value) {
            if threads[thread].wait == wait {
                engine.signal(thread, engine.send(self.thread, thread, engine.now));
            }
        }
    }

    /// Reads a flag. A value that is still on its way holds the reader up, as a cache miss does.
    pub fn read(&self, stamp: &Stamp, load: &dyn Fn() -> u64) -> u64 {
        if let Some(readings) = &mut *self.readings.borrow_mut() {
            let (value, signal) = (load(), self.signal(&self.simulator.state(), stamp));
            readings.push(Reading { address: address(stamp), value, signal });
            return value;
        }
        let mut pause = self.pause();
        pause.catch_up();
        let (value, signal) = (load(), self.signal(pause.state(), stamp));
        pause.own().name.hear(value);
        receive(&mut pause, signal);
        value
    }

    /// A flag only rises, so a wait that is already over needs no change of thread.
    pub fn wait_for(&self, stamp: &Stamp, load: &dyn Fn() -> u64, generation: u64) -> Waited {
        let mut pause = self.pause();
        if load() >= generation {
            let signal = self.signal(pause.state(), stamp);
            return Some(span(receive(&mut pause, signal)));
        }
        self.watch(&mut pause, [(address(stamp), generation)]).map(span)
    }

    /// Tests `ready` again whenever a flag that it has read changes.
    pub fn wait_until(&self, ready: &mut dyn FnMut() -> bool) -> Waited {
        let mut pause = self.pause();
        let start = pause.catch_up();
        loop {
            self.readings.replace(Some(Vec::new()));
            let is_ready = pause.unlocked(&mut *ready);
            let readings = self.readings.take().unwrap_or_default();
            if is_ready {
                pause.own().name.hear(Vec::from_iter(readings.iter().map(|read| read.value)));
                let signals = readings.iter().map(|read| read.signal);
                let last = signals.max_by(|a, b| a.arrives.total_cmp(&b.arrives));
                return Some(start..nanoseconds(receive(&mut pause, last.unwrap_or_default()).end));
            }
            self.watch(&mut pause, readings.iter().map(|read| (read.address, 0)))?;
        }
    }

    /// A number for a new counter, which is the same in every run.
    pub fn number_counter(&self) -> u64 {
        let made = &self.simulator.counters[self.thread];
        let number = made.load(Relaxed);
        made.store(number + 1, Relaxed);
        number * MAX_THREADS as u64 + self.thread as u64
    }

    /// Has `change` write a counter at the thread's own time, unless `is_refused` already.
    /// `number` is the counter's if its values are tickets.
    pub fn count(
        &self,
        (stamp, number): (&Stamp, Option<u64>),
        is_refused: &dyn Fn() -> bool,
        change: &dyn Fn() -> Option<u64>,
    ) -> Option<u64> {
        let mut pause = self.pause();
        let before = (!is_refused()).then(|| (pause.catch_up(), change()).1).flatten();
        match number {
            Some(number) => pause.own().name.draw(number, before),
            None => pause.own().name.hear(before),
        }
        if before.is_some() {
            // To write the word, this thread must first fetch its line from the last writer.
            let engine = &pause.state().engine;
            let fetch = engine.send(self.last_writer(stamp), self.thread, engine.now);
            self.sign(stamp, engine.now);
            receive(&mut pause, fetch);
        }
        before
    }

    /// Waits until one of the flags at these addresses reaches its generation.
    fn watch(
        &self,
        pause: &mut Pause,
        flags: impl IntoIterator<Item = (usize, u64)>,
    ) -> Option<Range<f64>> {
        let (thread, wait) = (self.thread, pause.own().wait);
        for (address, generation) in flags {
            let watchers = pause.state().watchers.entry(address).or_default();
            watchers.push(Watcher { thread, wait, generation });
        }
        let waited = pause.hand_over(Then::Await);
        pause.own().wait += 1;
        waited
    }

    fn sign(&self, stamp: &Stamp, time: f64) {
        stamp.time.store(time.to_bits(), Relaxed);
        stamp.writer.store(self.thread as u32 + 1, Relaxed);
    }

    fn last_writer(&self, stamp: &Stamp) -> usize {
        (stamp.writer.load(Relaxed) as usize).checked_sub(1).unwrap_or(self.thread)
    }

    fn signal(&self, state: &State, stamp: &Stamp) -> Signal {
        let raised = f64::from_bits(stamp.time.load(Relaxed));
        state.engine.send(self.last_writer(stamp), self.thread, raised)
    }
}

/// Waits for a signal, if it may still be on its way.
fn receive(pause: &mut Pause, signal: Signal) -> Range<f64> {
    let now = pause.state().engine.now;
    let waited = (signal.arrives > now).then(|| pause.hand_over(Then::Receive(signal)));
    waited.flatten().unwrap_or(now..now)
}

fn address(stamp: &Stamp) -> usize {
    ptr::from_ref(stamp).addr()
}

fn span(times: Range<f64>) -> Range<Duration> {
    nanoseconds(times.start)..nanoseconds(times.end)
}
