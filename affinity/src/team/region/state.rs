//! What the workers of a region share, and what happens when one of them panics.

use std::any::Any;
use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crossbeam::utils::CachePadded;

use super::trace::Tracer;
use crate::TeamError;
use crate::team::primitives::lock;
use crate::team::sync::Barrier;
use crate::team::waiting::WaitMode;

/// The shared state of a region. A team reuses one, so that its lines stay in the workers' caches.
pub struct Region {
    pub barrier: Barrier,
    pub wait_mode: WaitMode,
    /// Whether some workers share a CPU.
    pub shares_cpus: bool,
    pub tracer: Tracer,
    /// Where real time counts from.
    pub epoch: Instant,
    /// Relaxed: it ends waits, and the end of the region orders all else.
    failed: AtomicBool,
    /// The panic messages by thread; `None` for one that only left because another had failed.
    panics: Mutex<BTreeMap<usize, Option<String>>>,
    busy_nanoseconds: Vec<CachePadded<AtomicU64>>,
}

/// A region that did not finish on every worker.
pub struct Failure {
    pub error: TeamError,
    /// The workers on which it did.
    pub finished: Vec<usize>,
}

impl From<TeamError> for Failure {
    fn from(error: TeamError) -> Self {
        Self { error, finished: Vec::new() }
    }
}

/// The panic payload that unwinds a worker out of a region in which another has panicked.
struct Abandoned;

impl Region {
    pub fn new(barrier: Barrier, wait_mode: WaitMode, shares_cpus: bool) -> Self {
        let threads = barrier.members();
        Self {
            barrier,
            wait_mode,
            shares_cpus,
            tracer: Tracer::new(threads),
            epoch: Instant::now(),
            failed: AtomicBool::new(false),
            panics: Mutex::default(),
            busy_nanoseconds: (0..threads).map(|_| CachePadded::default()).collect(),
        }
    }

    #[inline]
    pub fn threads(&self) -> usize {
        self.busy_nanoseconds.len()
    }

    /// Records that `thread` has panicked, which ends the others' waits. It never unwinds.
    pub fn fail(&self, thread: usize, payload: Box<dyn Any + Send>) {
        self.failed.store(true, Relaxed);
        lock(&self.panics).insert(thread, panic_message(payload.as_ref()));
        // Even dropping the payload may panic.
        let dropped = catch_unwind(AssertUnwindSafe(|| drop(payload)));
        std::mem::forget(dropped);
    }

    #[inline]
    pub fn add_busy_time(&self, thread: usize, busy: Duration) {
        self.busy_nanoseconds[thread].fetch_add(busy.as_nanos() as u64, Relaxed);
    }

    /// Unwinds the calling worker if another has panicked.
    pub fn leave_if_failed(&self) {
        if self.failed.load(Relaxed) {
            resume_unwind(Box::new(Abandoned));
        }
    }

    /// Once all workers are done: how the region ended. The next can then start.
    #[inline]
    pub fn outcome(&self) -> Result<(), Failure> {
        if self.failed.load(Relaxed) { Err(self.recover()) } else { Ok(()) }
    }

    #[cold]
    fn recover(&self) -> Failure {
        self.failed.store(false, Relaxed);
        // The workers left the barrier at different episodes.
        self.barrier.reset();
        let panics = std::mem::take(&mut *lock(&self.panics));
        let finished = (0..self.threads()).filter(|thread| !panics.contains_key(thread)).collect();
        let first = panics.into_iter().find_map(|(thread, message)| Some((thread, message?)));
        let (thread, message) = first.unwrap_or_default();
        Failure { error: TeamError::Panic { thread, message }, finished }
    }

    pub fn busy_times(&self) -> Vec<Duration> {
        self.busy_nanoseconds.iter().map(|busy| Duration::from_nanos(busy.load(Relaxed))).collect()
    }
}

fn panic_message(payload: &(dyn Any + Send)) -> Option<String> {
    if payload.is::<Abandoned>() {
        return None;
    }
    let text = payload.downcast_ref::<&str>().copied();
    let text = text.or_else(|| payload.downcast_ref::<String>().map(String::as_str));
    Some(text.unwrap_or("no message").to_owned())
}
