//! The primitives that loom replaces when it checks the protocols.

#[cfg(not(loom))]
use std as primitives;

#[cfg(loom)]
use loom as primitives;
pub(super) use primitives::sync::atomic::{AtomicPtr, AtomicU8, AtomicU64};
pub(super) use primitives::sync::{Condvar, Mutex};
pub(super) use primitives::thread::yield_now;

/// Two waiters can yield to each other for ever, and loom would follow them. A wait that keeps
/// failing reaches no new state, so that execution is finished fairly, with no more branching.
#[inline]
pub(super) fn polled_in_vain(_yields: u64) {
    #[cfg(loom)]
    if _yields >= 2 {
        loom::skip_branch();
    }
}
