//! One thread's view of a parallel region, and how it waits.

use std::cell::Cell;
use std::hash::Hash;
use std::ops::Range;
use std::time::{Duration, Instant};

use super::region::{Pace, Region};
use super::simulation::{Seat, Waited};
use super::waiting::{SPINNING_POLLS, offer_cpu, spin};
use super::{ReadyFlag, sync};

/// Polls before a wait is timed: reading the clock would add a third to the shortest waits.
const UNTIMED_POLLS: u32 = 32;
/// Nobody wakes a passive worker that waits on a condition. After so many yields it sleeps for
/// a [`NAP`] between polls.
const YIELDS_BEFORE_NAPS: u64 = 64;
const NAP: Duration = Duration::from_micros(50);

/// One thread of a parallel region.
pub struct Worker<'a> {
    index: usize,
    region: &'a Region,
    waited: Cell<Duration>,
}

impl<'a> Worker<'a> {
    pub(super) fn new(index: usize, region: &'a Region) -> Self {
        Self { index, region, waited: Cell::default() }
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

    /// This thread's part of `0..len`, as OpenMP's `schedule(static)` deals it.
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
        if !self.waits_virtually(|seat| seat.wait_for(flag.stamp(), &|| flag.load(), generation)) {
            self.poll(|| flag.load() >= generation);
        }
    }

    /// Polls until `ready` holds: spinning at first, unless the team is oversubscribed or passive,
    /// and then yielding. If another worker panics meanwhile, this one unwinds out of the region.
    #[inline]
    pub fn wait_until(&self, mut ready: impl FnMut() -> bool) {
        if !self.waits_virtually(|seat| seat.wait_until(&mut ready)) {
            self.poll(ready);
        }
    }

    /// On a simulated team, waits by `wait` and returns true.
    #[inline]
    pub(super) fn waits_virtually(&self, wait: impl FnOnce(&Seat) -> Waited) -> bool {
        Seat::with(|seat| self.end_virtual_wait(wait(seat))).is_some()
    }

    fn end_virtual_wait(&self, waited: Waited) {
        self.region.leave_if_failed();
        let span = waited.expect("deadlock: every thread waits, and none can signal");
        if self.region.tracer.is_on() {
            self.region.tracer.mark_wait(self.index, span);
        }
    }

    #[inline]
    pub(super) fn poll(&self, mut ready: impl FnMut() -> bool) {
        let spins = self.region.pace == Pace::Spinning;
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
                sync::polled_in_vain(yields);
                if yields >= YIELDS_BEFORE_NAPS && self.region.pace == Pace::Napping {
                    std::thread::sleep(NAP);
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
        Seat::with(Seat::now).map_or_else(offer_cpu, drop);
    }

    /// As [`yield_now`](Self::yield_now), but keeps a CPU that no other worker needs.
    #[doc(hidden)]
    pub fn give_way(&self) {
        if self.region.takes_turns { self.yield_now() } else { self.region.leave_if_failed() }
    }

    /// Waits until `ready` holds, first with the caller's own way to `poll` on a CPU.
    #[doc(hidden)]
    #[inline]
    pub fn wait_eagerly(&self, ready: impl Fn() -> bool, poll: impl Fn() -> bool) {
        if !self.waits_virtually(|seat| seat.wait_until(&mut &ready)) {
            while !poll() {
                self.yield_now();
            }
        }
    }

    /// Stays busy for so long.
    #[doc(hidden)]
    pub fn stall(&self, length: Duration) {
        Seat::with(|seat| seat.stall(length)).unwrap_or_else(|| {
            let start = Instant::now();
            while start.elapsed() < length {
                self.yield_now();
            }
        });
    }

    /// This thread's time, on the clock of [`Team::now`](crate::Team::now).
    #[doc(hidden)]
    pub fn now(&self) -> Duration {
        Seat::with(Seat::now).unwrap_or_else(|| self.region.epoch.elapsed())
    }

    /// Names, for a trace, what this thread does from here on. In every run of a program, a thread's
    /// n-th phase must begin at the same place.
    #[doc(hidden)]
    #[inline]
    pub fn phase(&self, name: &'static str) {
        let Region { tracer, epoch, .. } = self.region;
        let time = Seat::with(|seat| seat.pass_landmark(tracer.is_on()));
        if let Some(time) = time.unwrap_or_else(|| tracer.is_on().then(|| epoch.elapsed())) {
            tracer.mark(self.index, time, name);
        }
    }

    /// Says that what this thread does from here on depends only on its phase and on `key`, however
    /// its waits went. Virtual time can then match that work with the same in another run.
    #[doc(hidden)]
    #[inline]
    pub fn task<K: Hash>(&self, key: impl FnOnce() -> K) {
        Seat::with(|seat| seat.begin_task(key));
    }

    /// The time spent waiting so far in this region.
    pub fn waited(&self) -> Duration {
        self.waited.get()
    }
}

/// Part `part` of `0..len`, cut into `parts` contiguous ranges whose lengths differ by one at most.
#[inline]
pub fn share(len: usize, parts: usize, part: usize) -> Range<usize> {
    let start = |part: usize| part * (len / parts) + part.min(len % parts);
    start(part)..start(part + 1)
}
