//! Dynamic scheduling: threads take ranges of work from a shared counter.

use std::ops::Range;

use crossbeam::utils::CachePadded;

use crate::affinity::hidden::Counter;

/// Hands out `0..len` once for each round. The counter holds its round's number, so it needs no
/// reset between rounds, and a thread that comes late to one round takes nothing from the next.
#[derive(Debug, Default)]
pub struct Tickets(CachePadded<Counter>);

impl Tickets {
    /// The next `size(items left)` items of `round`, or `None` when all are taken.
    pub fn take(
        &self,
        round: u32,
        len: usize,
        size: impl Fn(usize) -> usize,
    ) -> Option<Range<usize>> {
        assert!(len <= u32::MAX as usize);
        let first = u64::from(round) << 32;
        let range = |counter: u64| {
            let start =
                usize::try_from(counter.saturating_sub(first)).ok().filter(|&start| start < len)?;
            Some(start..len.min(start + size(len - start).max(1)))
        };
        range(self.0.draw(|counter| Some(first + range(counter)?.end as u64))?)
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn each_round_is_dealt_once_and_latecomers_get_nothing() {
        let tickets = Tickets::default();
        let deal = |round, len| {
            std::iter::from_fn(|| tickets.take(round, len, |left| left / 2)).collect::<Vec<_>>()
        };
        assert_eq!(deal(0, 7), [0..3, 3..5, 5..6, 6..7]);
        assert_eq!(tickets.take(1, 4, |_| 1), Some(0..1));
        assert!(deal(0, 7).is_empty());
        assert_eq!(deal(1, 4), [1..2, 2..3, 3..4]);
    }
}
