//! Times a thread's CPU bursts: its work from one synchronisation to the next.

use std::collections::HashMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use crate::system;

/// A burst shorter than this is timed by the wall clock. A longer one may have been preempted, so
/// it is worth a system call for the thread's CPU time.
const SHORT_BURST: Duration = Duration::from_micros(10);
/// Keeps the table of a run within 70 MB.
const MOST_BURSTS: usize = 3_600_000;

/// What reading the clock adds to a burst.
static CLOCK_OVERHEAD: LazyLock<Duration> =
    LazyLock::new(|| (0..1000).map(|_| Instant::now().elapsed()).min().unwrap_or_default());

/// The least time that each burst has taken in the runs of one program on one input.
#[derive(Debug, Default)]
pub struct LeastTimes(HashMap<u64, f64>);

impl LeastTimes {
    /// Records `time` for the burst `id`, and returns its least so far.
    pub(super) fn least(&mut self, id: u64, time: f64) -> f64 {
        let has_room = self.0.len() < MOST_BURSTS;
        match self.0.get_mut(&id) {
            Some(least) => {
                *least = least.min(time);
                return *least;
            }
            None if has_room => drop(self.0.insert(id, time)),
            None => {}
        }
        time
    }
}

pub struct Stopwatch {
    fake: Option<fn() -> Duration>,
    started: Instant,
    /// The CPU time at some moment before the start.
    cpu: Option<Duration>,
}

impl Stopwatch {
    pub fn new(fake: Option<fn() -> Duration>) -> Self {
        Self { fake, started: Instant::now(), cpu: None }
    }

    /// Reads the CPU time anew, so that what the thread has used since its last burst is not counted.
    pub fn reset(&mut self) {
        self.cpu = self.fake.map_or_else(system::thread_cpu_time, |fake| Some(fake()));
    }

    pub fn start(&mut self) {
        self.started = Instant::now();
    }

    /// The CPU time that the thread has used from the start to `end`.
    pub fn read(&mut self, end: Instant) -> Duration {
        let (passed, before) = ((end - self.started).saturating_sub(*CLOCK_OVERHEAD), self.cpu);
        if self.fake.is_none() && passed < SHORT_BURST {
            return passed;
        }
        self.reset();
        let used = before.zip(self.cpu).map_or(passed, |(before, now)| now.saturating_sub(before));
        if self.fake.is_some() { used } else { used.min(passed) }
    }
}

/// Identifies a thread's present burst, so that equal ids mean equal work in all runs.
///
/// A phase begins at the start of a region, at a barrier and at `Worker::phase`, and a thread goes
/// through the same phases in every run. Within one, its work depends only on the values that it
/// reads from flags and counters, so the id is a hash of the phase and those values.
#[derive(Clone, Copy, Default)]
pub struct BurstId {
    pub value: u64,
    phase: u64,
}

impl BurstId {
    pub fn first(thread: usize) -> Self {
        Self { value: hash(thread), phase: hash(thread) }
    }

    pub fn begin_phase(&mut self) {
        self.phase = hash(("phase", self.phase));
        self.value = self.phase;
    }

    pub fn begin_task(&mut self, key: impl Hash) {
        self.value = hash(("task", self.phase, key));
    }

    pub fn observe(&mut self, value_read: impl Hash) {
        self.value = hash((self.value, value_read));
    }

    /// A ticket stands for the same work whoever draws it, and whatever came before.
    pub fn draw(&mut self, counter: u64, ticket: Option<u64>) {
        self.value = hash((counter, ticket.ok_or(self.phase)));
    }
}

fn hash(value: impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(value)
}
