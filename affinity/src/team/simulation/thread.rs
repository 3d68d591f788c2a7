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

use super::engine::{Action, Signal};
use super::memory::Touches;
use super::scheduler::{Pause, Scheduler, State, TOUCHES, Waiter, nanoseconds};
use crate::MAX_THREADS;
use crate::team::hierarchy::ThreadTree;

/// Whether this process has had a simulated thread. It spares real runs a look at [`CURRENT`].
static ANY_SIMULATED: CachePadded<AtomicBool> = CachePadded::new(AtomicBool::new(false));

thread_local! {
    static CURRENT: OnceCell<VirtualThread> = const { OnceCell::new() };
}

/// Tells virtual time what memory the calling worker is about to work on, in coarse ranges. On a
/// real team `say` is not called, and this costs one load.
///
/// No barrier or flag may lie between the call and the work.
#[inline(always)]
pub fn touches(say: impl FnOnce(&mut Touches)) {
    VirtualThread::with(|_| TOUCHES.with_borrow_mut(say));
}

/// Whether this process has had a simulated team.
#[inline(always)]
pub fn is_any_simulated() -> bool {
    ANY_SIMULATED.load(Relaxed)
}

/// When and by whom a word was last written. One thread runs at a time, so these need no order.
#[derive(Debug, Default)]
pub struct LastWrite {
    time: AtomicU64,
    /// One more than the thread's number, or zero.
    writer: AtomicU32,
}

/// A simulated thread's handle on its scheduler.
pub struct VirtualThread {
    scheduler: Arc<Scheduler>,
    thread: usize,
    /// While it tests the condition of a wait, the flags that it has read.
    readings: RefCell<Option<Vec<Reading>>>,
}

struct Reading {
    address: usize,
    value: u64,
    signal: Signal,
}

/// When a wait began and ended; `None` if it could never end.
pub type Waited = Option<Range<Duration>>;

impl VirtualThread {
    /// Makes the calling thread a simulated one, for good.
    pub fn register(scheduler: &Arc<Scheduler>, thread: usize) {
        ANY_SIMULATED.store(true, Relaxed);
        scheduler.register(thread);
        let thread =
            Self { scheduler: Arc::clone(scheduler), thread, readings: RefCell::default() };
        CURRENT.with(|own| own.set(thread).ok());
    }

    /// What `action` gives on a simulated thread, and `None` on a real one.
    #[inline(always)]
    pub fn with<R>(action: impl FnOnce(&Self) -> R) -> Option<R> {
        #[cold]
        #[inline(never)]
        fn look_up<R>(action: impl FnOnce(&VirtualThread) -> R) -> Option<R> {
            CURRENT.with(|thread| thread.get().map(action))
        }
        if is_any_simulated() { look_up(action) } else { None }
    }

    fn pause(&self) -> Pause<'_> {
        self.scheduler.pause(self.thread)
    }

    pub fn now(&self) -> Duration {
        self.pause().synchronise()
    }

    /// Returns the time only if it is wanted, since that may cost a context switch.
    pub fn begin_phase(&self, wants_time: bool) -> Option<Duration> {
        let mut pause = self.pause();
        pause.own().burst.begin_phase();
        TOUCHES.with_borrow_mut(Touches::begin_phase);
        wants_time.then(|| pause.synchronise())
    }

    pub fn begin_task<K: Hash>(&self, key: impl FnOnce() -> K) {
        self.pause().own().burst.begin_task(key());
    }

    pub fn stall(&self, length: Duration) {
        self.pause().own().stalled += length.as_nanos() as f64;
    }

    pub fn barrier(&self, tree: &Arc<ThreadTree>, rank: usize) -> Waited {
        let mut pause = self.pause();
        pause.own().burst.begin_phase();
        let barrier = pause.state().engine.open_barrier(tree);
        pause.suspend(Action::Barrier { barrier, rank }).map(span)
    }

    /// Calls `store` at the thread's own time, and signals to those that wait for `value`.
    pub fn publish(&self, last_write: &LastWrite, value: u64, store: &dyn Fn()) {
        let mut pause = self.pause();
        pause.synchronise();
        store();
        let State { engine, threads, waiters, .. } = pause.state();
        self.record_write(last_write, engine.now);
        let Some(waiters) = waiters.get_mut(&address(last_write)) else { return };
        for Waiter { thread, wait, .. } in waiters.extract_if(.., |w| w.generation <= value) {
            if threads[thread].wait == wait {
                engine.signal(thread, engine.send(self.thread, thread, engine.now));
            }
        }
    }

    /// Reads a flag. A value that is still on its way holds the reader up, as a cache miss does.
    pub fn read(&self, last_write: &LastWrite, load: &dyn Fn() -> u64) -> u64 {
        if let Some(readings) = &mut *self.readings.borrow_mut() {
            let (value, signal) = (load(), self.signal(&self.scheduler.state(), last_write));
            readings.push(Reading { address: address(last_write), value, signal });
            return value;
        }
        let mut pause = self.pause();
        pause.synchronise();
        let (value, signal) = (load(), self.signal(pause.state(), last_write));
        pause.own().burst.observe(value);
        receive(&mut pause, signal);
        value
    }

    /// A flag only rises, so a wait that is already over needs no context switch.
    pub fn wait_for(
        &self,
        last_write: &LastWrite,
        load: &dyn Fn() -> u64,
        generation: u64,
    ) -> Waited {
        let mut pause = self.pause();
        if load() >= generation {
            let signal = self.signal(pause.state(), last_write);
            return Some(span(receive(&mut pause, signal)));
        }
        self.wait_for_any(&mut pause, [(address(last_write), generation)]).map(span)
    }

    /// Tests `ready` again whenever a flag that it has read changes.
    pub fn wait_until(&self, ready: &mut dyn FnMut() -> bool) -> Waited {
        let mut pause = self.pause();
        let start = pause.synchronise();
        loop {
            self.readings.replace(Some(Vec::new()));
            let is_ready = pause.unlocked(&mut *ready);
            let readings = self.readings.take().unwrap_or_default();
            if is_ready {
                pause.own().burst.observe(Vec::from_iter(readings.iter().map(|read| read.value)));
                let signals = readings.iter().map(|read| read.signal);
                let last = signals.max_by(|a, b| a.arrives.total_cmp(&b.arrives));
                return Some(start..nanoseconds(receive(&mut pause, last.unwrap_or_default()).end));
            }
            self.wait_for_any(&mut pause, readings.iter().map(|read| (read.address, 0)))?;
        }
    }

    /// An id for a new counter, which is the same in every run.
    pub fn next_counter_id(&self) -> u64 {
        let count = &self.scheduler.counters[self.thread];
        let number = count.load(Relaxed);
        count.store(number + 1, Relaxed);
        number * MAX_THREADS as u64 + self.thread as u64
    }

    /// Has `change` write a counter at the thread's own time, unless `is_refused` already.
    /// `id` identifies the counter if its values are tickets.
    pub fn update_counter(
        &self,
        (last_write, id): (&LastWrite, Option<u64>),
        is_refused: &dyn Fn() -> bool,
        change: &dyn Fn() -> Option<u64>,
    ) -> Option<u64> {
        let mut pause = self.pause();
        let before = (!is_refused()).then(|| (pause.synchronise(), change()).1).flatten();
        match id {
            Some(id) => pause.own().burst.draw(id, before),
            None => pause.own().burst.observe(before),
        }
        if before.is_some() {
            // To write the word, this thread must first fetch its line from the last writer.
            let engine = &pause.state().engine;
            let fetch = engine.send(self.last_writer(last_write), self.thread, engine.now);
            self.record_write(last_write, engine.now);
            receive(&mut pause, fetch);
        }
        before
    }

    /// Waits until one of the flags at these addresses reaches its generation.
    fn wait_for_any(
        &self,
        pause: &mut Pause,
        flags: impl IntoIterator<Item = (usize, u64)>,
    ) -> Option<Range<f64>> {
        let (thread, wait) = (self.thread, pause.own().wait);
        for (address, generation) in flags {
            let waiters = pause.state().waiters.entry(address).or_default();
            waiters.push(Waiter { thread, wait, generation });
        }
        let waited = pause.suspend(Action::Await);
        pause.own().wait += 1;
        waited
    }

    fn record_write(&self, last_write: &LastWrite, time: f64) {
        last_write.time.store(time.to_bits(), Relaxed);
        last_write.writer.store(self.thread as u32 + 1, Relaxed);
    }

    fn last_writer(&self, last_write: &LastWrite) -> usize {
        (last_write.writer.load(Relaxed) as usize).checked_sub(1).unwrap_or(self.thread)
    }

    fn signal(&self, state: &State, last_write: &LastWrite) -> Signal {
        let raised = f64::from_bits(last_write.time.load(Relaxed));
        state.engine.send(self.last_writer(last_write), self.thread, raised)
    }
}

/// Waits for a signal, if it may still be on its way.
fn receive(pause: &mut Pause, signal: Signal) -> Range<f64> {
    let now = pause.state().engine.now;
    let waited = (signal.arrives > now).then(|| pause.suspend(Action::Receive(signal)));
    waited.flatten().unwrap_or(now..now)
}

fn address(last_write: &LastWrite) -> usize {
    ptr::from_ref(last_write).addr()
}

fn span(times: Range<f64>) -> Range<Duration> {
    nanoseconds(times.start)..nanoseconds(times.end)
}
