//! A pinned thread pool with OpenMP-style parallel regions.

mod barrier;
mod flag;
mod lead;
#[cfg(loom)]
mod model;
mod pool;
mod sync;
mod worker;

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crossbeam::utils::CachePadded;

pub use barrier::Barrier;
pub use flag::ReadyFlag;
#[cfg(loom)]
pub use model::loom_region;
use pool::Pool;
use worker::{Abandoned, Region};
pub use worker::{Worker, share};

use crate::{Placement, system};

thread_local! {
    /// On a worker, the addresses of the teams whose regions its current work lies inside.
    static ENCLOSING: RefCell<Vec<usize>> = const { RefCell::new(Vec::new()) };
    /// On worker 0, between the regions of a series, the address of its team.
    static LEADING: Cell<Option<usize>> = const { Cell::new(None) };
}

/// Why a team could not start, or a region did not finish.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum TeamError {
    /// The thread count is out of range, or the operating system refused a thread.
    #[error("cannot start {threads} threads: {cause}")]
    Start {
        /// The size of the team.
        threads: usize,
        /// The reason.
        cause: String,
    },
    /// A worker panicked, and the others left the region.
    #[error("thread {thread} panicked: {message}")]
    Panic {
        /// The first worker that panicked.
        thread: usize,
        /// Its panic message.
        message: String,
    },
    /// A region was started from inside a region of the same team, whose workers are all taken.
    #[error("a parallel region cannot start inside a region of the same team")]
    Nested,
}

/// Worker threads that stay on their CPUs. Outside [`lead`](Self::lead) they sleep between regions.
pub struct Team {
    pool: Pool,
    placement: Placement,
    cpus: Option<Vec<usize>>,
    spins: bool,
    /// Held for the length of a region or a series, since those of one team cannot overlap.
    turn: Mutex<()>,
    barrier: Mutex<Barrier>,
    busy_nanoseconds: Vec<CachePadded<AtomicU64>>,
}

impl Team {
    /// Starts one worker for each thread of the placement. The calling thread stays unbound.
    ///
    /// Where the system cannot bind, or the placement has CPUs that this process may not use, the
    /// whole team runs unpinned and [`cpus`](Self::cpus) is `None`. Under an address-space limit,
    /// this also caps glibc's malloc arenas, which reserve 64 MiB for each thread.
    pub fn new(placement: &Placement) -> Result<Self, TeamError> {
        let threads = placement.threads();
        let pool = Pool::start(threads).map_err(|cause| TeamError::Start { threads, cause })?;
        let allowed = system::allowed_cpus();
        Ok(Self {
            cpus: pool.bind(placement, &allowed),
            pool,
            placement: placement.clone(),
            spins: !placement.is_oversubscribed() && threads <= allowed.len(),
            turn: Mutex::new(()),
            barrier: Mutex::new(Barrier::new(threads)),
            busy_nanoseconds: (0..threads).map(|_| CachePadded::default()).collect(),
        })
    }

    /// The number of workers.
    pub fn threads(&self) -> usize {
        self.placement.threads()
    }

    /// The placement that the team was asked to take.
    pub fn placement(&self) -> &Placement {
        &self.placement
    }

    /// The CPU that each worker read back from the system, or `None` for an unpinned team.
    pub fn cpus(&self) -> Option<&[usize]> {
        self.cpus.as_deref()
    }

    /// Runs `body` once on every worker, and returns the results in thread order. Regions
    /// started from several threads take turns.
    pub fn region<R: Send>(&self, body: impl Fn(&Worker) -> R + Sync) -> Result<Vec<R>, TeamError> {
        let results: Vec<_> = (0..self.threads()).map(|_| Mutex::new(None)).collect();
        self.run(&|worker| {
            let result = body(worker);
            *results[worker.index()].lock().unwrap_or_else(PoisonError::into_inner) = Some(result);
        })?;
        Ok(results.into_iter().filter_map(|slot| slot.into_inner().ok()?).collect())
    }

    /// Not generic, so that the pool's machinery is compiled once and not for every region.
    fn run(&self, body: &(dyn Fn(&Worker) + Sync)) -> Result<(), TeamError> {
        let is_led = self.is_led_by_this_thread();
        let (_turn, enclosing) = match is_led {
            true => (None, ENCLOSING.with_borrow(Vec::clone)),
            false => self.take_turn().map(|(turn, enclosing)| (Some(turn), enclosing))?,
        };
        let mut barrier = self.barrier.lock().unwrap_or_else(PoisonError::into_inner);
        let region = Region {
            threads: self.threads(),
            spins: self.spins,
            barrier: &barrier,
            failed: CachePadded::new(AtomicBool::new(false)),
        };
        let outcomes = self.pool.broadcast(|index| {
            ENCLOSING.with_borrow_mut(|teams| teams.clone_from(&enclosing));
            let (worker, leading) = (Worker::new(index, &region), LEADING.take());
            let start = Instant::now();
            let outcome = catch_unwind(AssertUnwindSafe(|| {
                body(&worker);
                if is_led && self.spins {
                    // The pool would put a leader that finishes early to sleep.
                    worker.barrier();
                }
            }));
            LEADING.set(leading);
            if outcome.is_err() {
                // Relaxed: the flag only ends waits, and publishes nothing.
                region.failed.store(true, Relaxed);
            }
            let busy = start.elapsed().saturating_sub(worker.waited());
            self.busy_nanoseconds[worker.index()].fetch_add(busy.as_nanos() as u64, Relaxed);
            outcome
        });
        let failure = outcomes.iter().enumerate().find_map(|(thread, outcome)| {
            let message = panic_message(outcome.as_ref().err()?.as_ref())?;
            Some(TeamError::Panic { thread, message })
        });
        match failure {
            None => Ok(()),
            Some(error) => {
                // The workers left the barrier at different episodes.
                *barrier = Barrier::new(self.threads());
                Err(error)
            }
        }
    }

    /// Waits for the team to be free. Also returns the teams that its work will lie inside.
    fn take_turn(&self) -> Result<(MutexGuard<'_, ()>, Vec<usize>), TeamError> {
        let mut enclosing = ENCLOSING.with_borrow(Vec::clone);
        if enclosing.contains(&self.address()) {
            return Err(TeamError::Nested);
        }
        enclosing.push(self.address());
        Ok((self.turn.lock().unwrap_or_else(PoisonError::into_inner), enclosing))
    }

    fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    /// A region in which worker `t` owns the `t`-th item, such as its part of a mutable slice.
    ///
    /// # Panics
    /// If there is not exactly one item for each worker.
    pub fn region_with<T: Send, R: Send>(
        &self,
        items: impl IntoIterator<Item = T>,
        body: impl Fn(&Worker, T) -> R + Sync,
    ) -> Result<Vec<R>, TeamError> {
        let items: Vec<_> =
            items.into_iter().map(|item| CachePadded::new(Mutex::new(Some(item)))).collect();
        assert_eq!(items.len(), self.threads(), "one item for each worker");
        self.region(|worker| {
            let item = items[worker.index()].lock().ok().and_then(|mut slot| slot.take());
            body(worker, item.expect("each worker takes its item once"))
        })
    }

    /// Each worker's time in regions since the last call, less its waits at barriers and flags.
    pub fn take_busy_times(&self) -> Vec<Duration> {
        self.busy_nanoseconds
            .iter()
            .map(|busy| Duration::from_nanos(busy.swap(0, Relaxed)))
            .collect()
    }
}

impl fmt::Debug for Team {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let mut team = formatter.debug_struct("Team");
        team.field("threads", &self.threads()).field("cpus", &self.cpus).finish_non_exhaustive()
    }
}

/// The text of a panic, or `None` for a worker that only left because another had failed.
fn panic_message(payload: &(dyn Any + Send)) -> Option<String> {
    if payload.is::<Abandoned>() {
        return None;
    }
    let text = payload.downcast_ref::<&str>().copied();
    let text = text.or_else(|| payload.downcast_ref::<String>().map(String::as_str));
    Some(text.unwrap_or("no message").to_owned())
}

#[cfg(all(test, not(loom)))]
mod tests;
