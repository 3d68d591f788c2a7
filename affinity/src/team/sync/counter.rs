//! A number that several threads change.

use std::sync::atomic::Ordering::{AcqRel, Relaxed};

use crate::team::primitives::AtomicU64;
use crate::team::simulation::{LastWrite, VirtualThread};

/// Starts at zero. Unlike a bare atomic, it is changed in the order of virtual time.
#[derive(Debug)]
pub struct Counter {
    value: AtomicU64,
    last_write: LastWrite,
    /// Identifies it from one simulated run to the next, if one of the team's threads made it.
    id: Option<u64>,
}

impl Default for Counter {
    fn default() -> Self {
        let id = VirtualThread::with(VirtualThread::next_counter_id);
        Self { value: AtomicU64::default(), last_write: LastWrite::default(), id }
    }
}

impl Counter {
    /// Adds one, and returns the value before. It carries each caller's writes to the later ones.
    #[inline]
    pub fn increment(&self) -> u64 {
        let add = || self.value.fetch_add(1, AcqRel);
        let simulated = VirtualThread::with(|thread| {
            thread.update_counter((&self.last_write, None), &|| false, &|| Some(add()))
        });
        simulated.flatten().unwrap_or_else(add)
    }

    /// Replaces the value by `next` of it, and returns the old one as a ticket for a piece of work.
    /// It orders no memory. Once `next` gives a caller `None`, it must do so for all later values.
    #[inline]
    pub fn draw(&self, next: impl Fn(u64) -> Option<u64>) -> Option<u64> {
        let draw = || self.value.fetch_update(Relaxed, Relaxed, &next).ok();
        let is_refused = || next(self.value.load(Relaxed)).is_none();
        VirtualThread::with(|thread| {
            thread.update_counter((&self.last_write, self.id), &is_refused, &draw)
        })
        .unwrap_or_else(draw)
    }
}
