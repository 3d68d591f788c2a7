//! Barriers and parallel regions with no work between them.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crossbeam::utils::CachePadded;

use crate::Result;
use crate::affinity::{Team, Worker};

/// An audit costs two cache misses, so only one meeting in this many has one.
const AUDIT_PERIOD: usize = 64;

/// What one thread saw.
#[derive(Clone, Copy, Debug, Default)]
pub struct Attendance {
    pub meetings: usize,
    /// The meetings that were seen to end before all had come.
    pub premature: usize,
}

/// Relaxed accesses suffice on these: the meeting under test is what must order them.
fn counters(team: &Team) -> Vec<CachePadded<AtomicUsize>> {
    (0..team.threads()).map(|_| CachePadded::default()).collect()
}

/// Calls `barrier` `count` times in one region. In an audit a thread signs in before the barrier,
/// and afterwards looks for the signature of another, a different one each time.
pub fn barriers(
    team: &Team,
    count: usize,
    barrier: impl Fn(&Worker) + Sync,
) -> Result<Vec<Attendance>> {
    let signatures = counters(team);
    Ok(team.region(|worker| {
        let (me, threads) = (worker.index(), worker.threads());
        let mut seen = Attendance::default();
        for (audit, first) in (1..).zip((0..count).step_by(AUDIT_PERIOD)) {
            let other = (me + 1 + audit % (threads - 1).max(1)) % threads;
            signatures[me].store(audit, Relaxed);
            for meeting in 0..AUDIT_PERIOD.min(count - first) {
                barrier(worker);
                seen.meetings += 1;
                seen.premature +=
                    usize::from(meeting == 0 && signatures[other].load(Relaxed) < audit);
            }
        }
        seen
    })?)
}

/// Runs a series of `count` regions, in which each thread only counts its visit. In an audit the
/// leader looks at the count of one thread, a different one each time.
pub fn regions(team: &Team, count: usize) -> Result<Vec<Attendance>> {
    let visits = &counters(team)[..];
    let mut seen = vec![Attendance::default(); team.threads()];
    team.lead(|| {
        for region in 1..=count {
            team.region(move |worker| {
                let own = &visits[worker.index()];
                own.store(own.load(Relaxed) + 1, Relaxed);
            })?;
            if region.is_multiple_of(AUDIT_PERIOD) {
                let other = region / AUDIT_PERIOD % visits.len();
                seen[other].premature += usize::from(visits[other].load(Relaxed) != region);
            }
        }
        Result::<()>::Ok(())
    })?;
    seen.iter_mut().zip(visits).for_each(|(seen, visits)| seen.meetings = visits.load(Relaxed));
    Ok(seen)
}
