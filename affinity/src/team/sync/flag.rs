//! A counter that one thread raises and others wait on.

use std::sync::atomic::Ordering::{Acquire, Release};

use crossbeam::utils::CachePadded;

use crate::team::primitives::AtomicU64;
use crate::team::simulation::{LastWrite, VirtualThread};

/// A generation number on its own cache line. It starts at zero and is never reset, so a slow
/// reader cannot miss a signal. [`Worker::wait_for`](crate::Worker::wait_for) waits on one.
#[derive(Debug, Default)]
pub struct ReadyFlag(CachePadded<(AtomicU64, LastWrite)>);

impl ReadyFlag {
    /// Announces that this thread's writes up to `generation` are complete.
    #[inline]
    pub fn publish(&self, generation: u64) {
        let store = || self.store(generation);
        VirtualThread::with(|thread| thread.publish(self.last_write(), generation, &store))
            .unwrap_or_else(store);
    }

    /// The last generation published. The writes made before it are visible afterwards.
    #[inline]
    pub fn generation(&self) -> u64 {
        VirtualThread::with(|thread| thread.read(self.last_write(), &|| self.load()))
            .unwrap_or_else(|| self.load())
    }

    /// The plain store, which virtual time does not see. So is `load`.
    #[inline]
    pub(in crate::team) fn store(&self, generation: u64) {
        // Release: pairs with `load`, and carries the writes made before this call.
        self.0.0.store(generation, Release);
    }

    #[inline]
    pub(in crate::team) fn load(&self) -> u64 {
        self.0.0.load(Acquire)
    }

    pub(in crate::team) fn last_write(&self) -> &LastWrite {
        &self.0.1
    }
}
