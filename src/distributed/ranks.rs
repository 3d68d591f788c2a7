//! The processes of a job, and how they start, fail and end together.

use std::cell::{Cell, OnceCell};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};

use super::launcher::Launch;
use super::link::Link;
use super::notices::{Arrived, Failure};

thread_local! {
    static WORLD: Cell<Option<&'static World>> = const { Cell::new(None) };
}

/// All ranks of the job; without a launcher, just this process. Only the main thread may call on
/// several, as MPI demands.
///
/// Every rank must make the same calls in the same order. A rank that cannot go on returns its
/// error, and the [`agree`](Self::agree) that receives it ends the others.
#[derive(Clone, Default)]
pub struct Ranks {
    are_several: bool,
}

struct World {
    link: Link,
    rank: usize,
    count: usize,
    hosts: Vec<usize>,
    is_crowded: Cell<bool>,
    has_left: Cell<bool>,
    traffic: Cell<Traffic>,
    failure: OnceCell<Failure>,
}

/// One rank's communication.
#[derive(Clone, Copy, Debug, Default)]
pub struct Traffic {
    /// The time in communication, with the waits for other ranks.
    pub seconds: f64,
    /// Received from other ranks.
    pub bytes: u64,
}

impl Ranks {
    /// Joins the ranks that a launcher started, if one did. On an error, only one rank gets its
    /// cause.
    pub fn join() -> Result<Self, Option<anyhow::Error>> {
        let Some(launch) = Launch::detect() else { return Ok(Self::default()) };
        let cause = match Link::connect() {
            Ok(link) if link.place().1 > 1 => {
                let ((rank, count), hosts) = (link.place(), link.hosts());
                let (is_crowded, has_left, traffic, failure) = Default::default();
                let job =
                    World { link, rank, count, hosts, is_crowded, has_left, traffic, failure };
                WORLD.set(Some(Box::leak(Box::new(job))));
                return Ok(Self::world());
            }
            Ok(_) => anyhow!(
                "the launcher started several ranks, but MPI sees one; use the launcher of the \
                 MPI library that manycore was built with, or `srun --mpi=pmix`"
            ),
            Err(error) => error,
        };
        match launch.rank.checked_sub(launch.first_certain_rank()) {
            None => Ok(Self::default()),
            Some(0) => Err(Some(cause)),
            Some(_) => {
                // The first rank to exit ends the job, which must not come before the message.
                std::thread::sleep(Duration::from_secs(1));
                Err(None)
            }
        }
    }

    /// The ranks that this thread has joined.
    pub fn world() -> Self {
        Self { are_several: WORLD.get().is_some_and(|job| !job.has_left.get()) }
    }

    fn job(&self) -> Option<&'static World> {
        self.are_several.then(|| WORLD.get().expect("only the main thread may call on other ranks"))
    }

    /// Ends this process's part in the job.
    pub fn leave(&self) {
        if let Some(job) = WORLD.get().filter(|job| !job.has_left.replace(true)) {
            job.link.disconnect();
        }
    }

    pub fn rank(&self) -> usize {
        self.job().map_or(0, |job| job.rank)
    }

    pub fn count(&self) -> usize {
        self.job().map_or(1, |job| job.count)
    }

    /// Whether this is the rank that prints and saves.
    pub fn is_root(&self) -> bool {
        self.rank() == 0
    }

    /// The lowest rank on the machine of `rank`.
    pub fn host_of(&self, rank: usize) -> usize {
        self.job().map_or(0, |job| job.hosts[rank])
    }

    /// Whether ranks oversubscribe the CPUs.
    pub fn is_crowded(&self) -> bool {
        self.job().is_some_and(|job| job.is_crowded.get())
    }

    pub(super) fn mark_crowded(&self) {
        if let Some(job) = self.job() {
            job.is_crowded.set(true);
            job.link.stop_spinning();
        }
    }

    /// The communication since the last call.
    pub fn take_traffic(&self) -> Traffic {
        self.job().map(|job| job.traffic.take()).unwrap_or_default()
    }

    /// Turns an error on any rank into the same error on all. The job has then failed: the ranks
    /// communicate no more, and every later call gives that error.
    pub fn agree<T>(&self, result: Result<T>) -> Result<T> {
        let Some(job) = self.job() else { return result };
        let own = result.as_ref().err().map(|error| format!("{error:#}"));
        self.communicate(0, |link| {
            link.first_failure(own.as_deref()).map(|first| job.failure.get_or_init(|| first));
        });
        job.failure.get().map_or(result, |failure| Err(failure.clone().into()))
    }

    pub fn has_failed(&self) -> bool {
        self.job().is_some_and(|job| job.failure.get().is_some())
    }

    /// Sends and receives messages whose lengths both ends know. The time in `arrived` does not
    /// count as communication.
    pub(super) fn transfer(
        &self,
        sends: &[(usize, &[u8])],
        receives: Vec<(usize, &mut [u8])>,
        arrived: Arrived,
    ) {
        let Some(job) = self.job() else { return arrived(&[]) };
        let (bytes, mut working) = (receives.iter().map(|(_, bytes)| bytes.len()).sum(), 0.0);
        self.communicate(bytes, |link| {
            link.transfer(sends, receives, &mut |pieces| {
                let began = Instant::now();
                arrived(pieces);
                working += began.elapsed().as_secs_f64();
            });
        });
        job.traffic.update(|sum| Traffic { seconds: sum.seconds - working, ..sum });
    }

    /// Counts an operation that receives `bytes`. It is left out on one rank, and after a failure.
    pub(super) fn communicate(&self, bytes: usize, operation: impl FnOnce(&Link)) {
        if let Some(job) = self.job().filter(|_| !self.has_failed()) {
            let began = Instant::now();
            operation(&job.link);
            job.traffic.update(|sum| Traffic {
                seconds: sum.seconds + began.elapsed().as_secs_f64(),
                bytes: sum.bytes + bytes as u64,
            });
        }
    }
}
