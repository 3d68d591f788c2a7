//! What the workers of a region share, and what happens when one of them panics.

use std::any::Any;
use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crossbeam::utils::CachePadded;

use super::dispatch::lock;
use super::trace::{Tracer, WAIT};
use super::{Barrier, TeamError, Worker};

/// Serves all the regions of a team, so that its cache lines stay where they are.
pub(super) struct Region {
    pub barrier: Barrier,
    pub pace: Pace,
    /// Whether some workers share a CPU.
    pub takes_turns: bool,
    pub tracer: Tracer,
    /// Where real time counts from.
    pub epoch: Instant,
    /// Relaxed: it ends waits, and the end of the region orders all else.
    failed: AtomicBool,
    /// By thread; `None` for one that only left because another had failed.
    panics: Mutex<BTreeMap<usize, Option<String>>>,
    busy_nanoseconds: Vec<CachePadded<AtomicU64>>,
}

/// How a worker waits for the others.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Pace {
    Spinning,
    Yielding,
    Napping,
}

/// A region that did not finish on every worker.
pub(super) struct Failure {
    pub error: TeamError,
    /// The workers on which it did.
    pub finished: Vec<usize>,
}

impl From<TeamError> for Failure {
    fn from(error: TeamError) -> Self {
        Self { error, finished: Vec::new() }
    }
}

/// Unwinds a worker out of a region in which another has panicked.
struct Abandoned;

impl Region {
    pub fn new(threads: usize, pace: Pace, takes_turns: bool) -> Self {
        Self {
            barrier: Barrier::new(threads),
            pace,
            takes_turns,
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

    /// One thread's part of a region. It never unwinds.
    pub fn work(&self, thread: usize, body: &dyn Fn(&Worker)) {
        let (worker, start) = (Worker::new(thread, self), Instant::now());
        worker.phase(if self.tracer.is_on() { self.tracer.phase() } else { "" });
        if let Err(payload) = catch_unwind(AssertUnwindSafe(|| body(&worker))) {
            self.failed.store(true, Relaxed);
            lock(&self.panics).insert(thread, panic_message(payload.as_ref()));
            // Even dropping the payload may panic.
            let dropped = catch_unwind(AssertUnwindSafe(|| drop(payload)));
            std::mem::forget(dropped);
        }
        worker.phase(WAIT);
        let busy = start.elapsed().saturating_sub(worker.waited());
        self.busy_nanoseconds[thread].fetch_add(busy.as_nanos() as u64, Relaxed);
    }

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

    pub fn take_busy_times(&self) -> Vec<Duration> {
        let take = |busy: &CachePadded<AtomicU64>| Duration::from_nanos(busy.swap(0, Relaxed));
        self.busy_nanoseconds.iter().map(take).collect()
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
