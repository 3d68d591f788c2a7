//! Synchronisation overhead: barriers and parallel regions with no work between them.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crossbeam::utils::CachePadded;

use crate::Result;
use crate::affinity::{Team, Worker};

/// A check costs two cache misses, so only one barrier or region in this many is checked.
const CHECK_PERIOD: usize = 64;

/// What one thread counted of the barriers or regions.
#[derive(Clone, Copy, Debug, Default)]
pub struct SyncCounts {
    pub completed: usize,
    /// Those that were seen to end before every thread had arrived.
    pub premature: usize,
}

/// Relaxed accesses suffice on these: the barrier or region under test is what must order them.
fn counters(team: &Team) -> Vec<CachePadded<AtomicUsize>> {
    (0..team.threads()).map(|_| CachePadded::default()).collect()
}

/// Calls `barrier` `count` times in one region. For a check, a thread sets its counter before the
/// barrier, and afterwards reads that of another thread, a different one each time.
pub fn barriers(
    team: &Team,
    count: usize,
    barrier: impl Fn(&Worker) + Sync,
) -> Result<Vec<SyncCounts>> {
    let arrivals = counters(team);
    Ok(team.region(|worker| {
        let (me, threads) = (worker.index(), worker.threads());
        let mut seen = SyncCounts::default();
        for (check, first) in (1..).zip((0..count).step_by(CHECK_PERIOD)) {
            let other = (me + 1 + check % (threads - 1).max(1)) % threads;
            arrivals[me].store(check, Relaxed);
            for episode in 0..CHECK_PERIOD.min(count - first) {
                barrier(worker);
                seen.completed += 1;
                seen.premature +=
                    usize::from(episode == 0 && arrivals[other].load(Relaxed) < check);
            }
        }
        seen
    })?)
}

/// Runs a series of `count` regions, in which each thread only increments its counter. For a check,
/// the leader reads the counter of one thread, a different one each time.
pub fn regions(team: &Team, count: usize) -> Result<Vec<SyncCounts>> {
    let entered = &counters(team)[..];
    let mut seen = vec![SyncCounts::default(); team.threads()];
    team.lead(|| {
        for region in 1..=count {
            team.region(move |worker| {
                let own = &entered[worker.index()];
                own.store(own.load(Relaxed) + 1, Relaxed);
            })?;
            if region.is_multiple_of(CHECK_PERIOD) {
                let other = region / CHECK_PERIOD % entered.len();
                seen[other].premature += usize::from(entered[other].load(Relaxed) != region);
            }
        }
        Result::<()>::Ok(())
    })?;
    seen.iter_mut().zip(entered).for_each(|(seen, entered)| seen.completed = entered.load(Relaxed));
    Ok(seen)
}
