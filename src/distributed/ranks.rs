//! The processes of a job, and what they do together.

use std::cell::{Cell, OnceCell};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, bail};
use bytemuck::{Pod, cast_slice, cast_slice_mut};
use itertools::Itertools;

use super::launcher::Launch;
use super::link::{Link, Number};
use crate::data::random::Stream;

/// Hears of the receives that have just completed, in pieces: each with the receive's index and
/// the piece's offset. It is first called as soon as all messages are under way, perhaps with none.
pub type Arrived<'a> = &'a mut dyn FnMut(&[(usize, usize, &[u8])]);

thread_local! {
    static WORLD: Cell<Option<&'static Job>> = const { Cell::new(None) };
}

/// All ranks of the job; without a launcher, just this process. Only the main thread has it.
///
/// Every rank must make the same calls in the same order. A rank that cannot go on returns its
/// error, and the [`agree`](Self::agree) that receives it ends the others.
#[derive(Clone, Default)]
pub struct Ranks(Option<&'static Job>);

struct Job {
    link: Link,
    rank: usize,
    count: usize,
    hosts: Vec<usize>,
    is_crowded: Cell<bool>,
    traffic: Cell<Traffic>,
    failure: OnceCell<Failure>,
}

/// One rank's communication.
#[derive(Clone, Copy, Debug, Default)]
pub struct Traffic {
    /// With the waits for other ranks.
    pub seconds: f64,
    /// Received from other ranks.
    pub bytes: u64,
}

/// One rank's error, as all report it.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}{}", if *rank == 0 { String::new() } else { format!(" (on rank {rank})") })]
pub struct Failure {
    pub rank: usize,
    pub message: String,
}

impl Ranks {
    /// Joins the ranks that a launcher started, if one did. On an error, only one rank gets its
    /// cause.
    pub fn join() -> Result<Self, Option<anyhow::Error>> {
        let Some(launch) = Launch::detect() else { return Ok(Self::default()) };
        let cause = match Link::connect() {
            Ok(link) if link.place().1 > 1 => {
                let ((rank, count), hosts) = (link.place(), link.hosts());
                let (is_crowded, traffic, failure) = Default::default();
                let job = Job { link, rank, count, hosts, is_crowded, traffic, failure };
                WORLD.set(Some(Box::leak(Box::new(job))));
                return Ok(Self::world());
            }
            Ok(_) => anyhow!(
                "the launcher started several ranks, but MPI sees one; use the launcher of the \
                 MPI library that manycore was built with, or `srun --mpi=pmix`"
            ),
            Err(error) => error,
        };
        match launch.rank.checked_sub(launch.first_witness()) {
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
        Self(WORLD.get())
    }

    /// Ends this process's part in the job.
    pub fn leave(&self) {
        if let Some(job) = WORLD.take() {
            job.link.disconnect();
        }
    }

    pub fn rank(&self) -> usize {
        self.0.map_or(0, |job| job.rank)
    }

    pub fn count(&self) -> usize {
        self.0.map_or(1, |job| job.count)
    }

    /// Whether this is the rank that prints and saves.
    pub fn is_root(&self) -> bool {
        self.rank() == 0
    }

    /// The lowest rank on the machine of `rank`.
    pub fn host_of(&self, rank: usize) -> usize {
        self.0.map_or(0, |job| job.hosts[rank])
    }

    /// Whether some ranks take turns on a CPU.
    pub fn is_crowded(&self) -> bool {
        self.0.is_some_and(|job| job.is_crowded.get())
    }

    pub(super) fn mark_crowded(&self) {
        if let Some(job) = self.0 {
            job.is_crowded.set(true);
            job.link.stop_spinning();
        }
    }

    /// The communication since the last call.
    pub fn take_traffic(&self) -> Traffic {
        self.0.map(|job| job.traffic.take()).unwrap_or_default()
    }

    /// Turns an error on any rank into the same error on all. The job has then failed: the ranks
    /// communicate no more, and every later call gives that error.
    pub fn agree<T>(&self, result: Result<T>) -> Result<T> {
        let Some(job) = self.0 else { return result };
        let own = result.as_ref().err().map(|error| format!("{error:#}"));
        self.communicate(0, |link| {
            link.first_failure(own.as_deref()).map(|first| job.failure.get_or_init(|| first));
        });
        job.failure.get().map_or(result, |failure| Err(failure.clone().into()))
    }

    pub fn has_failed(&self) -> bool {
        self.0.is_some_and(|job| job.failure.get().is_some())
    }

    /// Every rank's value, by rank.
    pub fn all_gather<T: Pod>(&self, value: T) -> Vec<T> {
        let mut all = vec![value; self.count()];
        self.communicate(size_of_val(&all[1..]), |link| {
            link.all_gather(bytemuck::bytes_of(&value), cast_slice_mut(&mut all));
        });
        all
    }

    /// Every rank's values, by rank.
    pub fn all_gather_slices<T: Pod>(&self, values: &[T]) -> Vec<Vec<T>> {
        let lens = self.all_gather(values.len());
        let gathered = self.gather_known(values, &lens).map(|parts| parts.concat());
        let mut all = gathered.unwrap_or_else(|| vec![T::zeroed(); lens.iter().sum()]);
        self.broadcast(&mut all);
        let mut rest = &all[..];
        lens.iter().map(|&len| rest.split_off(..len).unwrap_or_default().to_vec()).collect()
    }

    /// Every rank's values, by rank, for the root alone.
    pub fn gather<T: Pod>(&self, values: &[T]) -> Option<Vec<Vec<T>>> {
        self.gather_known(values, &self.all_gather(values.len()))
    }

    /// Overwrites `values` with the root's, which are as many.
    pub fn broadcast<T: Pod>(&self, values: &mut [T]) {
        let bytes = if self.is_root() { 0 } else { size_of_val(values) };
        self.communicate(bytes, |link| link.broadcast(cast_slice_mut(values)));
    }

    /// Replaces each value by its sum over the ranks. One rank rounds, so all get the same bits.
    pub fn sum<T: Pod + Number>(&self, values: &mut [T]) {
        let bytes = if self.is_root() { size_of_val(values) } else { 0 };
        self.communicate(bytes, |link| link.sum_at_root(values));
        self.broadcast(values);
    }

    /// Returns once every rank has come.
    pub fn barrier(&self) {
        self.max(0.0);
    }

    /// The largest of the ranks' values, none of which is NaN.
    pub fn max(&self, value: f64) -> f64 {
        let mut largest = [value];
        self.communicate(size_of::<f64>(), |link| link.max(&mut largest));
        largest[0]
    }

    /// Whether a condition holds on any rank.
    pub fn any(&self, holds: bool) -> bool {
        self.max(holds.into()) > 0.0
    }

    /// The least of the ranks' values.
    pub fn least<T: Pod + Ord>(&self, value: T) -> T {
        self.all_gather(value).into_iter().fold(value, T::min)
    }

    /// Refuses ranks whose `text` is not the root's, and quotes the first line that differs.
    pub fn require_same(&self, what: &str, text: &str) -> Result<()> {
        let mut roots = text.as_bytes().to_vec();
        roots.resize(self.all_gather(text.len())[0], 0);
        self.broadcast(&mut roots);
        let roots = String::from_utf8_lossy(&roots);
        let mut lines = roots.lines().zip_longest(text.lines()).map(|pair| pair.or("", ""));
        self.agree(lines.find(|(roots, own)| roots != own).map_or(Ok(()), |(roots, own)| {
            bail!("every rank needs the same {what}, but the first has `{roots}`, another `{own}`")
        }))
    }

    /// Sends `outgoing[rank]` to each rank, and returns what each sent here. Only peers that have
    /// something for each other exchange a message.
    pub fn exchange<T: Pod>(&self, outgoing: &[impl AsRef<[T]>]) -> Vec<Vec<T>> {
        assert_eq!(outgoing.len(), self.count(), "one list for each rank");
        let outgoing: Vec<_> = outgoing.iter().map(AsRef::as_ref).collect();
        let sent: Vec<_> = outgoing.iter().map(|values| values.len() as u64).collect();
        let mut lens = sent.clone();
        self.communicate(size_of_val(&lens[1..]), |link| link.all_to_all(&sent, &mut lens));
        self.deliver(&outgoing, lens.into_iter().map(|len| len as usize))
    }

    fn gather_known<T: Pod>(&self, values: &[T], lens: &[usize]) -> Option<Vec<Vec<T>>> {
        let mut outgoing = vec![&[][..]; self.count()];
        outgoing[0] = values;
        let lens = lens.iter().map(|&len| if self.is_root() { len } else { 0 });
        Some(self.deliver(&outgoing, lens)).filter(|_| self.is_root())
    }

    fn deliver<T: Pod>(&self, outgoing: &[&[T]], lens: impl Iterator<Item = usize>) -> Vec<Vec<T>> {
        let mut incoming: Vec<_> = lens.map(|len| vec![T::zeroed(); len]).collect();
        incoming[self.rank()].copy_from_slice(outgoing[self.rank()]);
        let is_due = |rank, bytes: &[u8]| rank != self.rank() && !bytes.is_empty();
        let sends = outgoing.iter().map(|values| cast_slice(values)).enumerate();
        let mut sends: Vec<_> = sends.filter(|(rank, bytes)| is_due(*rank, bytes)).collect();
        self.shuffle(&mut sends);
        let receives = incoming.iter_mut().map(|values| cast_slice_mut(values)).enumerate();
        let receives = receives.filter(|(rank, bytes)| is_due(*rank, bytes)).collect();
        self.transfer(&sends, receives, &mut |_| {});
        incoming
    }

    /// Gives each rank its own order of destinations, so that none gets all messages at once.
    pub(super) fn shuffle<T>(&self, destinations: &mut [T]) {
        let mut stream = Stream::new(0, self.rank() as u64);
        destinations.sort_by_cached_key(|_| stream.uniform().to_bits());
    }

    /// Sends and receives messages whose lengths both ends know. The time in `arrived` is work.
    pub(super) fn transfer(
        &self,
        sends: &[(usize, &[u8])],
        receives: Vec<(usize, &mut [u8])>,
        arrived: Arrived,
    ) {
        let Some(job) = self.0 else { return arrived(&[]) };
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

    fn communicate(&self, bytes: usize, operation: impl FnOnce(&Link)) {
        if let Some(job) = self.0.filter(|_| !self.has_failed()) {
            let began = Instant::now();
            operation(&job.link);
            job.traffic.update(|sum| Traffic {
                seconds: sum.seconds + began.elapsed().as_secs_f64(),
                bytes: sum.bytes + bytes as u64,
            });
        }
    }
}
