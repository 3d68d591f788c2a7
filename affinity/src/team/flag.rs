//! A counter that one thread raises and others wait on.

use std::sync::atomic::Ordering::{Acquire, Release};

use crossbeam::utils::CachePadded;

use super::simulation::{Seat, Stamp};
use super::sync::AtomicU64;

/// A generation number on its own cache line. It starts at zero and is never reset, so a slow
/// reader cannot miss a signal. [`Worker::wait_for`](crate::Worker::wait_for) waits on one.
#[derive(Debug, Default)]
pub struct ReadyFlag(CachePadded<(AtomicU64, Stamp)>);

impl ReadyFlag {
    /// Announces that this thread's writes up to `generation` are complete.
    #[inline]
    pub fn publish(&self, generation: u64) {
        let store = || self.store(generation);
        Seat::with(|seat| seat.publish(self.stamp(), generation, &store)).unwrap_or_else(store);
    }

    /// The last generation published. The writes made before it are visible afterwards.
    #[inline]
    pub fn generation(&self) -> u64 {
        Seat::with(|seat| seat.read(self.stamp(), &|| self.load())).unwrap_or_else(|| self.load())
    }

    /// Outside virtual time, as is `load`.
    #[inline]
    pub(super) fn store(&self, generation: u64) {
        // Release: pairs with `load`, and carries the writes made before this call.
        self.0.0.store(generation, Release);
    }

    #[inline]
    pub(super) fn load(&self) -> u64 {
        self.0.0.load(Acquire)
    }

    pub(super) fn stamp(&self) -> &Stamp {
        &self.0.1
    }
}
