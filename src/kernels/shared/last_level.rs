//! How much of the last-level cache a kernel can count on.

use crate::affinity::Placement;

/// A virtual machine may report its host's whole L3, of which a thread can keep no more than this.
const MOST_BYTES: usize = 24 << 20;

/// The bytes of L3 for each thread.
pub fn l3_share(placement: &Placement) -> usize {
    (placement.caches().l3 * placement.cache_groups().len() / placement.threads()).min(MOST_BYTES)
}
