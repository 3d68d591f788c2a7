//! Binds a team's threads, and notices when something has moved them.

use super::pool::Pool;
use crate::{Placement, TeamError, format_cpu_list, system};

/// What the threads read back from the system when they started.
pub(super) enum Binding {
    /// The CPU of each thread.
    Pinned(Vec<usize>),
    /// The CPUs that all may run on.
    Unpinned(Vec<usize>),
}

impl Binding {
    /// Pins every thread or none.
    pub fn apply(pool: &Pool, placement: &Placement) -> Self {
        let allowed = system::allowed_cpus();
        // The kernel would let a thread leave the inherited mask.
        let fits = placement.mask().iter().all(|cpu| allowed.binary_search(cpu).is_ok());
        let pinned = placement.cpus().filter(|_| fits).and_then(|cpus| {
            pool.broadcast(|thread| pin(cpus[thread])).into_iter().collect::<Option<_>>()
        });
        pinned.map_or_else(
            || {
                let mask = if fits { placement.mask() } else { &allowed };
                pool.broadcast(|_| system::confine_thread(mask));
                let found = pool.rayon.install(system::thread_mask);
                Self::Unpinned(found.unwrap_or_else(|| mask.to_vec()))
            },
            Self::Pinned,
        )
    }

    pub fn is_oversubscribed(&self, placement: &Placement) -> bool {
        placement.is_oversubscribed()
            || matches!(self, Self::Unpinned(mask) if placement.threads() > mask.len())
    }

    /// On `thread`: fails if its mask is no longer the one that it was given.
    pub fn check(&self, thread: usize) -> Result<(), TeamError> {
        let given = match self {
            Self::Pinned(cpus) => &cpus[thread..=thread],
            Self::Unpinned(mask) => mask,
        };
        system::thread_mask().filter(|found| found != given).map_or(Ok(()), |found| {
            let (given, found) = (format_cpu_list(given), format_cpu_list(&found));
            Err(TeamError::Moved { thread, given, found })
        })
    }
}

/// Some sandboxes accept a binding and ignore it, so only the mask read back counts.
fn pin(cpu: usize) -> Option<usize> {
    (system::confine_thread(&[cpu]) && system::thread_mask()? == [cpu]).then_some(cpu)
}
