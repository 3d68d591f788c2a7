//! Atomics and locks for the rest of the team. Loom replaces them when it checks the protocols.

#[cfg(not(loom))]
use std as primitives;
use std::sync::{MutexGuard, PoisonError};

#[cfg(loom)]
use loom as primitives;
pub use primitives::sync::atomic::{AtomicPtr, AtomicU8, AtomicU64};
pub use primitives::sync::{Condvar, Mutex};
pub use primitives::thread::yield_now;

/// The address of a region's closure, without its type and lifetime. Null tells a thread to end.
pub type Job = *mut ();

/// Locks a mutex whether or not a panic has poisoned it.
pub fn lock<T>(mutex: &std::sync::Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Stops loom from branching on a wait that keeps failing. Two waiters can yield to each other for
/// ever without reaching a new state, so loom finishes that execution with a fair schedule.
#[inline]
pub fn bound_polling(_yields: u64) {
    #[cfg(loom)]
    if _yields >= 2 {
        loom::skip_branch();
    }
}
