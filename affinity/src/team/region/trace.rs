//! What each thread was doing, and when.

use std::mem;
use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use crossbeam::utils::CachePadded;

use crate::team::primitives::lock;

pub const WAIT: &str = "wait";
pub const SERIAL: &str = "serial";
const UNNAMED: &str = "work";
/// The limit on the marks of all threads together. A trace viewer can load about this many.
const MOST_MARKS: usize = 2_000_000;

/// A run, thread by thread.
#[derive(Debug)]
pub struct Trace {
    /// Each thread's phases and waits in order, timed from the start of the run.
    pub threads: Vec<Vec<(&'static str, Range<Duration>)>>,
    /// Whether the end of the run is missing, for want of room.
    pub is_cut_short: bool,
}

/// A thread's changes of phase: the time of each, and the name of the phase that begins.
type Marks = Vec<(Duration, &'static str)>;

pub struct Tracer {
    /// Relaxed: it changes only between regions.
    is_on: AtomicBool,
    /// The phase in which a region starts.
    phase: Mutex<&'static str>,
    threads: Vec<CachePadded<Mutex<Marks>>>,
}

impl Tracer {
    pub fn new(threads: usize) -> Self {
        let threads = (0..threads).map(|_| CachePadded::default()).collect();
        Self { is_on: AtomicBool::new(false), phase: Mutex::new(UNNAMED), threads }
    }

    #[inline]
    pub fn is_on(&self) -> bool {
        self.is_on.load(Relaxed)
    }

    pub fn start(&self, now: Duration) {
        self.is_on.store(true, Relaxed);
        self.set_phase(UNNAMED);
        (0..self.threads.len())
            .for_each(|at| self.mark(at, now, if at == 0 { SERIAL } else { WAIT }));
    }

    pub fn phase(&self) -> &'static str {
        *lock(&self.phase)
    }

    pub fn set_phase(&self, name: &'static str) {
        *lock(&self.phase) = name;
    }

    pub fn mark(&self, thread: usize, time: Duration, name: &'static str) {
        let mut marks = lock(&self.threads[thread]);
        if marks.len() < self.capacity() {
            marks.push((time, name));
        }
    }

    /// Records a wait, after which the thread returns to its phase.
    pub fn mark_wait(&self, thread: usize, Range { start, end }: Range<Duration>) {
        if start < end {
            let phase = lock(&self.threads[thread]).last().map_or(UNNAMED, |&(_, name)| name);
            self.mark(thread, start, WAIT);
            self.mark(thread, end, phase);
        }
    }

    pub fn stop(&self, now: Duration) -> Trace {
        self.is_on.store(false, Relaxed);
        let marks = Vec::from_iter(self.threads.iter().map(|marks| mem::take(&mut *lock(marks))));
        let is_full = |marks: &Marks| marks.len() == self.capacity();
        let spans = |marks: &Marks| {
            let ends =
                marks[1..].iter().map(|&(time, _)| time).chain((!is_full(marks)).then_some(now));
            let spans = marks.iter().zip(ends).filter(|((start, _), end)| start < end);
            spans
                .map(|(&(start, name), end)| (name, start - marks[0].0..end - marks[0].0))
                .collect()
        };
        Trace {
            threads: marks.iter().map(spans).collect(),
            is_cut_short: marks.iter().any(is_full),
        }
    }

    fn capacity(&self) -> usize {
        MOST_MARKS / self.threads.len()
    }
}
