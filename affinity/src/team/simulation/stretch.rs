//! Measures a thread's stretches: what it does from one synchronisation to the next.

use std::collections::HashMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use crate::system;

/// A stretch that is longer may have lost its CPU for a while, and repays asking the system.
const BRIEF: Duration = Duration::from_micros(10);
/// Keeps the table of a run within 70 MB.
const MOST_STRETCHES: usize = 3_600_000;

/// What reading the clock adds to a stretch.
static READING: LazyLock<Duration> =
    LazyLock::new(|| (0..1000).map(|_| Instant::now().elapsed()).min().unwrap_or_default());

/// The least time that each stretch has taken in the runs of one program on one input.
#[derive(Debug, Default)]
pub struct LeastTimes(HashMap<u64, f64>);

impl LeastTimes {
    pub(super) fn least(&mut self, name: u64, time: f64) -> f64 {
        let has_room = self.0.len() < MOST_STRETCHES;
        match self.0.get_mut(&name) {
            Some(least) => {
                *least = least.min(time);
                return *least;
            }
            None if has_room => drop(self.0.insert(name, time)),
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

    /// After a pause, in which the thread may have used its CPU for other things.
    pub fn rewind(&mut self) {
        self.cpu = self.fake.map_or_else(system::thread_cpu_time, |fake| Some(fake()));
    }

    pub fn start(&mut self) {
        self.started = Instant::now();
    }

    /// The CPU time that the thread has used from the start to `end`.
    pub fn read(&mut self, end: Instant) -> Duration {
        let (passed, before) = ((end - self.started).saturating_sub(*READING), self.cpu);
        if self.fake.is_none() && passed < BRIEF {
            return passed;
        }
        self.rewind();
        let used = before.zip(self.cpu).map_or(passed, |(before, now)| now.saturating_sub(before));
        if self.fake.is_some() { used } else { used.min(passed) }
    }
}

/// Names a thread's present stretch, so that equal names mean equal work in all runs.
///
/// The start of a region, a barrier and a phase are landmarks, which a thread passes in the same
/// order in every run. From there on, its work depends only on the answers that it gets.
#[derive(Clone, Copy, Default)]
pub struct Name {
    pub value: u64,
    landmark: u64,
}

impl Name {
    pub fn first(thread: usize) -> Self {
        Self { value: hash(thread), landmark: hash(thread) }
    }

    pub fn pass_landmark(&mut self) {
        self.landmark = hash(("landmark", self.landmark));
        self.value = self.landmark;
    }

    pub fn begin_task(&mut self, key: impl Hash) {
        self.value = hash(("task", self.landmark, key));
    }

    pub fn hear(&mut self, answer: impl Hash) {
        self.value = hash((self.value, answer));
    }

    /// A ticket stands for the same work whoever draws it, and whatever came before.
    pub fn draw(&mut self, counter: u64, ticket: Option<u64>) {
        self.value = hash((counter, ticket.ok_or(self.landmark)));
    }
}

fn hash(value: impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(value)
}
