//! How threads wait: for each other in a region, and for the next region.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crossbeam::utils::CachePadded;

use super::sync;

/// Polls before the CPU is offered to other threads: some tens of microseconds.
pub(super) const SPINNING_POLLS: u32 = 2048;

/// The address of the vigil whose team was called last. All other idle teams sleep.
static LATEST: CachePadded<AtomicUsize> = CachePadded::new(AtomicUsize::new(0));

/// How long waiting threads keep their CPUs, as `OMP_WAIT_POLICY` sets it. The threads of an
/// oversubscribed team never spin, and sleep as soon as a region ends.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum WaitPolicy {
    /// They spin and then yield, and sleep a millisecond after a region.
    #[default]
    Brief,
    /// The same, but they sleep only after a second.
    Active,
    /// They never spin, and sleep at once after a region and through long waits within one.
    Passive,
}

/// Decides how long a team's idle threads stay awake. Its atomics only end polling, and publish
/// nothing, so they are relaxed.
pub(super) struct Vigil {
    length: Duration,
    in_series: AtomicBool,
}

impl Vigil {
    pub fn new(policy: WaitPolicy) -> Self {
        let length = match policy {
            WaitPolicy::Brief => Duration::from_millis(1),
            WaitPolicy::Active => Duration::from_secs(1),
            WaitPolicy::Passive => Duration::ZERO,
        };
        Self { length, in_series: AtomicBool::new(false) }
    }

    pub fn none() -> Self {
        Self::new(WaitPolicy::Passive)
    }

    /// Sends every other idle team to sleep.
    pub fn claim(&self) {
        LATEST.store(self.address(), Relaxed);
    }

    /// Through a series, threads stay awake however long the pauses are.
    pub fn set_in_series(&self, in_series: bool) {
        self.in_series.store(in_series, Relaxed);
    }

    /// Polls `ready` until it holds, or returns false when it is time to sleep.
    #[inline]
    pub fn watch(&self, spins: bool, mut ready: impl FnMut() -> bool) -> bool {
        if self.length.is_zero() {
            return ready();
        }
        if ready() || (spins && spin(SPINNING_POLLS, &mut ready)) {
            return true;
        }
        let start = Instant::now();
        while self.in_series.load(Relaxed)
            || (LATEST.load(Relaxed) == self.address() && start.elapsed() < self.length)
        {
            offer_cpu();
            if ready() {
                return true;
            }
        }
        false
    }

    fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }
}

#[inline]
pub(super) fn spin(polls: u32, ready: &mut impl FnMut() -> bool) -> bool {
    (0..polls).any(|_| {
        std::hint::spin_loop();
        ready()
    })
}

pub(super) fn offer_cpu() {
    // The hint is also how a hypervisor learns that this virtual CPU only waits.
    std::hint::spin_loop();
    sync::yield_now();
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_call_to_another_team_ends_a_vigil_but_not_a_series() {
        let endless = Vigil { length: Duration::MAX, ..Vigil::none() };
        let other = Vigil::none();
        for in_series in [false, true] {
            endless.claim();
            endless.set_in_series(in_series);
            let mut polls = 0;
            let is_ready = || {
                other.claim();
                polls += 1;
                polls == 10
            };
            assert_eq!(endless.watch(false, is_ready), in_series);
        }
    }
}
