//! One thread's view of a parallel region, and how it waits.

use std::cell::Cell;
use std::ops::Range;
use std::time::{Duration, Instant};

use super::region::{Pace, Region};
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
        self.wait_until(|| flag.generation() >= generation);
    }

    /// Polls until `ready` holds: spinning at first, unless the team is oversubscribed or passive,
    /// and then yielding. If another worker panics meanwhile, this one unwinds out of the region.
    #[inline]
    pub fn wait_until(&self, mut ready: impl FnMut() -> bool) {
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
        self.waited.set(self.waited.get() + start.elapsed());
    }

    /// Offers the CPU to other threads, and unwinds out of the region if another worker has
    /// panicked. A loop that depends on other workers without waiting for them calls this.
    pub fn yield_now(&self) {
        self.region.leave_if_failed();
        offer_cpu();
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
