//! `--counters`: hardware events on each worker thread, during timed runs.

mod events;
#[cfg_attr(not(target_os = "linux"), path = "unsupported.rs")]
mod perf;

use std::io;

use serde_json::Value;

use crate::affinity::Team;
use crate::harness::console::warn;
use crate::record::Fields;
use events::{Counts, EVENTS, cache_miss_level};

/// Sums over runs, by thread.
pub struct Counters(Vec<Counts>);

/// Counters that are open for one run. Keeping those of a whole batch open would use up the file descriptors.
pub struct Counting(Vec<perf::Events>);

impl Counters {
    pub fn new(threads: usize) -> Self {
        Self(vec![Counts::default(); threads])
    }

    pub fn add(mut self, run: &Self) -> Self {
        let pairs = self.0.as_flattened_mut().iter_mut().zip(run.0.as_flattened());
        pairs.for_each(|(sum, count)| *sum += count);
        self
    }

    /// Means for one run: the team's, and each thread's.
    pub fn metrics(&self, runs: usize) -> Fields {
        let mut metrics = Fields::new();
        for (event, name) in EVENTS.into_iter().enumerate() {
            let means = self.0.iter().map(|counts| (counts[event] / runs as f64).round() as u64);
            metrics.insert(name.to_owned(), means.clone().sum::<u64>().into());
            metrics.insert(format!("{name}_by_thread"), Value::from_iter(means));
        }
        metrics.insert("cache_miss_level".to_owned(), cache_miss_level().into());
        metrics
    }
}

impl Counting {
    /// Starts counting on each worker, or warns of why it cannot.
    pub fn start(team: &Team) -> Option<Self> {
        perf::allow_many_files();
        let cpu_of = |thread: usize| team.cpus().map(|cpus| cpus[thread]);
        let opened = team.region(|worker| perf::Events::hardware(cpu_of(worker.index()))).ok()?;
        or_warn(opened.into_iter().collect()).map(Self)
    }

    pub fn stop(self) -> Option<Counters> {
        or_warn(self.0.into_iter().map(perf::Events::read).collect()).map(Counters)
    }
}

fn or_warn<T>(result: io::Result<T>) -> Option<T> {
    let explain = |error: &io::Error| {
        let cause = match error.kind() {
            io::ErrorKind::PermissionDenied => {
                "access is denied; it takes kernel.perf_event_paranoid of 2 or less, and in a \
                 container CAP_PERFMON"
                    .to_owned()
            }
            io::ErrorKind::NotFound | io::ErrorKind::Unsupported => {
                "this machine has none, as is usual for a virtual one; use bare metal".to_owned()
            }
            _ => error.to_string(),
        };
        warn(&format!("hardware counters are left out: {cause}"));
    };
    result.inspect_err(explain).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn metrics_are_means_over_runs() {
        let first = Counters(vec![[10.0, 20.0, 1.0], [30.0, 40.0, 0.0]]);
        let second = Counters(vec![[20.0, 20.0, 3.0], [50.0, 60.0, 0.0]]);
        let metrics = Counters::new(2).add(&first).add(&second).metrics(2);
        assert_eq!(metrics["cycles"], 55);
        assert_eq!(metrics["instructions_by_thread"], serde_json::json!([20, 50]));
        assert_eq!(metrics["cache_misses"], 2);
    }
}
