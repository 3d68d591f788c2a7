//! A number that several threads change.

use std::sync::atomic::Ordering::{AcqRel, Relaxed};

use super::simulation::{Seat, Stamp};
use super::sync::AtomicU64;

/// Starts at zero. Unlike a bare atomic, it is changed in the order of virtual time.
#[derive(Debug)]
pub struct Counter {
    value: AtomicU64,
    stamp: Stamp,
    /// Tells it from the others of a simulated run, if one of the team's threads made it.
    number: Option<u64>,
}

impl Default for Counter {
    fn default() -> Self {
        let number = Seat::with(Seat::number_counter);
        Self { value: AtomicU64::default(), stamp: Stamp::default(), number }
    }
}

impl Counter {
    /// Adds one, and returns the value before. It carries each caller's writes to the later ones.
    #[inline]
    pub fn increment(&self) -> u64 {
        let add = || self.value.fetch_add(1, AcqRel);
        let simulated =
            Seat::with(|seat| seat.count((&self.stamp, None), &|| false, &|| Some(add())));
        simulated.flatten().unwrap_or_else(add)
    }

    /// Takes the value as a ticket and leaves `next` of it, unless that is `None`. A ticket stands
    /// for a piece of work, and orders no memory. A caller that is refused would be refused later too.
    #[inline]
    pub fn draw(&self, next: impl Fn(u64) -> Option<u64>) -> Option<u64> {
        let draw = || self.value.fetch_update(Relaxed, Relaxed, &next).ok();
        let is_refused = || next(self.value.load(Relaxed)).is_none();
        Seat::with(|seat| seat.count((&self.stamp, self.number), &is_refused, &draw))
            .unwrap_or_else(draw)
    }
}
