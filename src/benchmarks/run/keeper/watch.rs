//! Looks at a program's threads now and then, to see which are busy and where they may run.

use std::collections::HashMap;
use std::fs;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use itertools::Itertools;

use super::{Sighting, family};
use crate::affinity::hidden::mask_of;

/// Seconds between looks: this share of the time so far, within these bounds.
const PAUSE_SHARE: f64 = 0.25;
const PAUSES: [f64; 2] = [0.004, 0.25];
/// A pause is also this many times as long as a look, which bounds the cost on hundreds of threads.
/// But it at most doubles the time so far, so that one slow look cannot hide the whole run.
const PAUSE_PER_LOOK: f64 = 100.0;
/// A thread is busy if it wants a CPU for this share of the time that the busiest does. That one
/// must want one for this share of the whole time.
const BUSY_SHARE: f64 = 0.15;
/// Bounds the memory of a program that keeps changing its masks.
const MAX_SIGHTINGS: usize = 256;

pub struct Watched {
    pub sightings: Vec<Sighting>,
    /// For each thread that was busy last when most were, the share of its life that it spent in
    /// the queue for a CPU.
    pub queued: Vec<f64>,
    pub has_timed_out: bool,
}

/// Seconds on a CPU, and in the queue for one.
type Times = [f64; 2];

/// Watches until the sender of `ended` is dropped. After `timeout` seconds it kills the program.
pub fn watch(ended: Receiver<()>, timeout: Option<f64>) -> Watched {
    let (start, timeout) = (Instant::now(), timeout.unwrap_or(f64::INFINITY));
    let now = || start.elapsed().as_secs_f64();
    let (mut seconds_by_masks, mut before) =
        (HashMap::<_, f64>::new(), HashMap::<u32, Times>::new());
    let (mut looked_at, mut cost, mut queued) = (0.0, 0.0, Vec::new());
    let has_timed_out = loop {
        let repaying = (PAUSE_PER_LOOK * cost).min(looked_at);
        let pause = (PAUSE_SHARE * looked_at).clamp(PAUSES[0], PAUSES[1]).max(repaying);
        let pause = Duration::from_secs_f64(pause.min(timeout - now()).max(0.0));
        if ended.recv_timeout(pause) != Err(RecvTimeoutError::Timeout) {
            break false;
        }
        if now() >= timeout {
            family::kill_all();
            break true;
        }
        let (began, cpu_time) = (now(), thread_seconds());
        let threads = family::members().into_iter().flat_map(|(_, threads)| threads);
        let times =
            HashMap::from_iter(threads.filter_map(|thread| Some((thread, times_of(thread)?))));
        let busy = busy_threads(&before, &times, began - looked_at);
        let masks = busy.iter().filter_map(|&thread| mask_of(thread)).sorted().collect_vec();
        let has_room =
            seconds_by_masks.len() < MAX_SIGHTINGS || seconds_by_masks.contains_key(&masks);
        if has_room && !masks.is_empty() {
            *seconds_by_masks.entry(masks).or_default() += began - looked_at;
        }
        if busy.len() >= queued.len() {
            queued = busy.iter().map(|thread| times[thread][1] / began).collect();
        }
        (before, looked_at, cost) = (times, began, thread_seconds() - cpu_time);
    };
    let sightings =
        seconds_by_masks.into_iter().map(|(masks, seconds)| Sighting { seconds, masks });
    Watched { sightings: sightings.collect(), queued, has_timed_out }
}

fn busy_threads(before: &HashMap<u32, Times>, now: &HashMap<u32, Times>, seconds: f64) -> Vec<u32> {
    let wanted = |thread: &u32| {
        now[thread].iter().sum::<f64>() - before.get(thread).into_iter().flatten().sum::<f64>()
    };
    let most = now.keys().map(wanted).fold(0.0, f64::max);
    let is_busy =
        |thread: &&u32| most >= BUSY_SHARE * seconds && wanted(thread) >= BUSY_SHARE * most;
    now.keys().filter(is_busy).copied().collect()
}

/// See the kernel's `sched-stats` page.
fn times_of(thread: u32) -> Option<Times> {
    let line = fs::read_to_string(format!("/proc/{thread}/schedstat")).ok()?;
    line.split(' ')
        .filter_map(|nanoseconds| Some(1e-9 * nanoseconds.parse::<f64>().ok()?))
        .next_array()
}

fn thread_seconds() -> f64 {
    let time = rustix::time::clock_gettime(rustix::time::ClockId::ThreadCPUTime);
    time.tv_sec as f64 + 1e-9 * time.tv_nsec as f64
}
