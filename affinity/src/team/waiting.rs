//! How threads wait: for each other in a region, and for the next region.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crossbeam::utils::CachePadded;

use super::primitives;

/// Polls before the CPU is offered to other threads: some tens of microseconds.
pub(super) const SPINNING_POLLS: u32 = 2048;

/// The address of the [`Blocktime`] of the team that was called last. All other idle teams sleep.
static CURRENT: CachePadded<AtomicUsize> = CachePadded::new(AtomicUsize::new(0));

/// How long waiting threads keep their CPUs, as `OMP_WAIT_POLICY` sets it. The threads of an
/// oversubscribed team never spin, and sleep as soon as a region ends.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum WaitPolicy {
    /// They spin and then yield, and sleep a millisecond after a region.
    #[default]
    Brief,
    /// The same, but they sleep only after a second.
    Active,
    /// They never spin, and sleep at once after a region and through long waits within one.
    Passive,
}

/// How a worker waits for the others within a region.
#[derive(Clone, Copy, PartialEq)]
pub enum WaitMode {
    /// It spins, and then yields.
    Spin,
    /// It yields at once.
    Yield,
    /// It yields, and then sleeps between polls.
    Sleep,
}

/// How long a team's idle threads poll for the next region before they sleep, as `KMP_BLOCKTIME`
/// sets it in OpenMP. Its atomics only end polling, and publish nothing, so they are relaxed.
pub(super) struct Blocktime {
    length: Duration,
    in_series: AtomicBool,
}

impl Blocktime {
    pub fn new(policy: WaitPolicy) -> Self {
        let length = match policy {
            WaitPolicy::Brief => Duration::from_millis(1),
            WaitPolicy::Active => Duration::from_secs(1),
            WaitPolicy::Passive => Duration::ZERO,
        };
        Self { length, in_series: AtomicBool::new(false) }
    }

    pub fn zero() -> Self {
        Self::new(WaitPolicy::Passive)
    }

    /// Sends every other idle team to sleep.
    pub fn make_current(&self) {
        CURRENT.store(self.address(), Relaxed);
    }

    /// Through a series, threads stay awake however long the pauses are.
    pub fn set_in_series(&self, in_series: bool) {
        self.in_series.store(in_series, Relaxed);
    }

    /// Polls `ready` until it holds, or returns false when it is time to sleep.
    #[inline]
    pub fn poll(&self, spins: bool, mut ready: impl FnMut() -> bool) -> bool {
        if self.length.is_zero() {
            return ready();
        }
        if ready() || (spins && spin(SPINNING_POLLS, &mut ready)) {
            return true;
        }
        let start = Instant::now();
        while self.in_series.load(Relaxed)
            || (CURRENT.load(Relaxed) == self.address() && start.elapsed() < self.length)
        {
            yield_cpu();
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

pub(super) fn yield_cpu() {
    // The hint is also how a hypervisor learns that this virtual CPU only waits.
    std::hint::spin_loop();
    primitives::yield_now();
}

#[cfg(not(loom))]
#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_call_to_another_team_ends_the_blocktime_but_not_a_series() {
        let endless = Blocktime { length: Duration::MAX, ..Blocktime::zero() };
        let other = Blocktime::zero();
        for in_series in [false, true] {
            endless.make_current();
            endless.set_in_series(in_series);
            let mut polls = 0;
            let is_ready = || {
                other.make_current();
                polls += 1;
                polls == 10
            };
            assert_eq!(endless.poll(false, is_ready), in_series);
        }
    }
}
