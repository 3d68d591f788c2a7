//! One thread's view of a parallel region, and how it waits.

use std::cell::Cell;
use std::hash::Hash;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use super::state::Region;
use super::trace::WAIT;
use crate::share;
use crate::team::primitives::bound_polling;
use crate::team::simulation::{VirtualThread, Waited};
use crate::team::sync::{Barrier, ReadyFlag};
use crate::team::waiting::{SPINNING_POLLS, WaitMode, spin, yield_cpu};

/// Polls before a wait is timed: reading the clock would add a third to the shortest waits.
const UNTIMED_POLLS: u32 = 32;
/// Nobody wakes a passive worker that waits on a condition. After so many yields it sleeps for
/// [`POLL_INTERVAL`] between polls.
const YIELDS_BEFORE_SLEEP: u64 = 64;
const POLL_INTERVAL: Duration = Duration::from_micros(50);

/// One thread of a parallel region.
pub struct Worker<'a> {
    index: usize,
    region: &'a Region,
    /// Its time at barriers and flags in this region.
    waited: Cell<Duration>,
}

impl<'a> Worker<'a> {
    pub(in crate::team) fn new(index: usize, region: &'a Region) -> Self {
        Self { index, region, waited: Cell::default() }
    }

    /// Runs `body` as thread `index` of `region`. It never unwinds.
    pub(in crate::team) fn run(index: usize, region: &Region, body: &dyn Fn(&Worker)) {
        let (worker, start) = (Worker::new(index, region), Instant::now());
        worker.phase(if region.tracer.is_on() { region.tracer.phase() } else { "" });
        if let Err(payload) = catch_unwind(AssertUnwindSafe(|| body(&worker))) {
            region.fail(index, payload);
        }
        worker.phase(WAIT);
        region.add_busy_time(index, start.elapsed().saturating_sub(worker.waited.get()));
    }

    /// This thread's number, from zero.
    #[inline]
    pub fn index(&self) -> usize {
        self.index
    }

    /// The number of threads in the region.
    #[inline]
    pub fn threads(&self) -> usize {
        self.region.threads()
    }

    /// This thread's part of `0..len`, as OpenMP's `schedule(static)` assigns it.
    #[inline]
    pub fn share(&self, len: usize) -> Range<usize> {
        share(len, self.threads(), self.index)
    }

    /// Waits for the whole team.
    #[inline]
    pub fn barrier(&self) {
        self.region.barrier.wait(self, self.index);
    }

    /// Waits until `flag` has reached `generation`.
    #[inline]
    pub fn wait_for(&self, flag: &ReadyFlag, generation: u64) {
        if !self.waits_virtually(|thread| {
            thread.wait_for(flag.last_write(), &|| flag.load(), generation)
        }) {
            self.poll(|| flag.load() >= generation);
        }
    }

    /// Polls until `ready` holds: spinning at first, unless the team is oversubscribed or passive,
    /// and then yielding. If another worker panics meanwhile, this one unwinds out of the region.
    #[inline]
    pub fn wait_until(&self, mut ready: impl FnMut() -> bool) {
        if !self.waits_virtually(|thread| thread.wait_until(&mut ready)) {
            self.poll(ready);
        }
    }

    /// On a simulated team, calls `wait` and returns true. On a real one, only returns false.
    #[inline]
    fn waits_virtually(&self, wait: impl FnOnce(&VirtualThread) -> Waited) -> bool {
        VirtualThread::with(|thread| self.end_virtual_wait(wait(thread))).is_some()
    }

    fn end_virtual_wait(&self, waited: Waited) {
        self.region.leave_if_failed();
        let span = waited.expect("deadlock: every thread waits, and none can signal");
        if self.region.tracer.is_on() {
            self.region.tracer.mark_wait(self.index, span);
        }
    }

    #[inline]
    fn poll(&self, mut ready: impl FnMut() -> bool) {
        let spins = self.region.wait_mode == WaitMode::Spin;
        if ready() || (spins && spin(UNTIMED_POLLS, &mut ready)) {
            return;
        }
        let start = Instant::now();
        if !(spins && spin(SPINNING_POLLS, &mut ready)) {
            for yields in 1.. {
                self.yield_now();
                if ready() {
                    break;
                }
                bound_polling(yields);
                if yields >= YIELDS_BEFORE_SLEEP && self.region.wait_mode == WaitMode::Sleep {
                    std::thread::sleep(POLL_INTERVAL);
                }
            }
        }
        self.end_wait(start);
    }

    fn end_wait(&self, start: Instant) {
        let (end, Region { tracer, epoch, .. }) = (Instant::now(), self.region);
        self.waited.set(self.waited.get() + (end - start));
        if tracer.is_on() {
            tracer.mark_wait(self.index, start - *epoch..end - *epoch);
        }
    }

    /// Offers the CPU to other threads, and unwinds out of the region if another worker has
    /// panicked. A loop that depends on other workers without waiting for them calls this.
    pub fn yield_now(&self) {
        self.region.leave_if_failed();
        VirtualThread::with(VirtualThread::now).map_or_else(yield_cpu, drop);
    }

    /// As [`yield_now`](Self::yield_now), but keeps a CPU that no other worker needs.
    #[doc(hidden)]
    pub fn give_way(&self) {
        if self.region.shares_cpus { self.yield_now() } else { self.region.leave_if_failed() }
    }

    /// Waits until `ready` holds. A real thread tests it through `poll`, the caller's own spin loop,
    /// and yields whenever that gives up.
    #[doc(hidden)]
    #[inline]
    pub fn wait_eagerly(&self, ready: impl Fn() -> bool, poll: impl Fn() -> bool) {
        if !self.waits_virtually(|thread| thread.wait_until(&mut &ready)) {
            while !poll() {
                self.yield_now();
            }
        }
    }

    /// Keeps this thread busy for `length`.
    #[doc(hidden)]
    pub fn stall(&self, length: Duration) {
        VirtualThread::with(|thread| thread.stall(length)).unwrap_or_else(|| {
            let start = Instant::now();
            while start.elapsed() < length {
                self.yield_now();
            }
        });
    }

    /// This thread's time, on the clock of [`Team::now`](crate::Team::now).
    #[doc(hidden)]
    pub fn now(&self) -> Duration {
        VirtualThread::with(VirtualThread::now).unwrap_or_else(|| self.region.epoch.elapsed())
    }

    /// Names, for a trace, what this thread does from here on. In every run of a program, a thread's
    /// n-th phase must begin at the same place.
    #[doc(hidden)]
    #[inline]
    pub fn phase(&self, name: &'static str) {
        let Region { tracer, epoch, .. } = self.region;
        let time = VirtualThread::with(|thread| thread.begin_phase(tracer.is_on()));
        if let Some(time) = time.unwrap_or_else(|| tracer.is_on().then(|| epoch.elapsed())) {
            tracer.mark(self.index, time, name);
        }
    }

    /// Says that what this thread does from here on depends only on its phase and on `key`, however
    /// its waits went. Virtual time can then match that work with the same in another run.
    #[doc(hidden)]
    #[inline]
    pub fn task<K: Hash>(&self, key: impl FnOnce() -> K) {
        VirtualThread::with(|thread| thread.begin_task(key));
    }
}

impl Barrier {
    /// Returns once every member has called this, each with its own `rank` in `0..members`.
    /// What any member wrote before the barrier is visible to all after it.
    #[inline]
    pub fn wait(&self, worker: &Worker, rank: usize) {
        if !worker.waits_virtually(|thread| self.simulate(thread, rank)) {
            self.run_rounds(rank, |flag, episode| worker.poll(|| flag.load() >= episode));
        }
    }
}
