//! Every call into MPI and METIS.
//!
//! Waits poll, so that the root hears of a rank that has failed whatever it is waiting for.

use std::cell::Cell;
use std::io::Write;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use itertools::Itertools;
use mpi::Threading;
use mpi::collective::SystemOperation;
use mpi::environment::Universe;
use mpi::request::{Request, Scope, multiple_scope, scope};
use mpi::topology::SimpleCommunicator;
pub use mpi::traits::Equivalence as Number;
use mpi::traits::*;

use super::notices::{Arrived, Failure};

/// MPI counts in 32 bits, so longer messages go in pieces.
const PIECE: usize = 1 << 30;
/// Polls between yields of the CPU, and between checks for an alarm: the message by which a failed
/// rank tells the root.
const POLLS: u32 = 256;
/// How long a failed rank waits for the others, which may be waiting for its data instead.
const PATIENCE: Duration = Duration::from_secs(2);
/// An alarm this short is sent eagerly, whether or not the root ever receives it.
const LONGEST_ALARM: usize = 2000;
const DATA: i32 = 0;
const ALARM: i32 = 1;

pub struct Link {
    world: SimpleCommunicator,
    /// A communicator only for agreeing on failures, since a failed rank does so while others are
    /// in another collective.
    verdicts: SimpleCommunicator,
    spins: Cell<bool>,
    /// Last, since dropping it ends MPI.
    universe: Cell<Option<Universe>>,
}

impl Link {
    pub fn connect() -> Result<Self> {
        let (universe, threading) = mpi::initialize_with_threading(Threading::Funneled)
            .context("MPI is already initialised")?;
        ensure!(threading >= Threading::Funneled, "this MPI library does not allow threads");
        let world = universe.world();
        let (universe, verdicts) = (Cell::new(Some(universe)), world.duplicate());
        Ok(Self { universe, world, verdicts, spins: Cell::new(true) })
    }

    /// This rank, and the count of ranks.
    pub fn place(&self) -> (usize, usize) {
        (self.world.rank() as usize, self.world.size() as usize)
    }

    /// For each rank, the lowest that shares its memory. This blocks, before anything can fail.
    pub fn hosts(&self) -> Vec<usize> {
        let (mut lowest, mut all) = (self.world.rank(), vec![0; self.place().1]);
        self.world.split_shared(lowest).process_at_rank(0).broadcast_into(&mut lowest);
        self.world.all_gather_into(&(lowest as usize), &mut all[..]);
        all
    }

    pub fn stop_spinning(&self) {
        self.spins.set(false);
    }

    pub fn all_gather(&self, own: &[u8], all: &mut [u8]) {
        scope(|scope| self.wait(self.world.immediate_all_gather_into(scope, own, all)));
    }

    pub fn all_to_all(&self, outgoing: &[u64], incoming: &mut [u64]) {
        scope(|scope| self.wait(self.world.immediate_all_to_all_into(scope, outgoing, incoming)));
    }

    pub fn broadcast(&self, bytes: &mut [u8]) {
        let root = self.world.process_at_rank(0);
        for piece in bytes.chunks_mut(PIECE) {
            scope(|scope| self.wait(root.immediate_broadcast_into(scope, piece)));
        }
    }

    pub fn sum_at_root<T: Number + Clone>(&self, values: &mut [T]) {
        let (root, sum) = (self.world.process_at_rank(0), SystemOperation::sum());
        for sums in values.chunks_mut(PIECE / size_of::<T>()) {
            let own = &sums.to_vec()[..];
            scope(|scope| match self.world.rank() {
                0 => self.wait(root.immediate_reduce_into_root(scope, own, sums, sum)),
                _ => self.wait(root.immediate_reduce_into(scope, own, sum)),
            });
        }
    }

    pub fn max(&self, values: &mut [f64]) {
        let (own, max) = (&values.to_vec()[..], SystemOperation::max());
        scope(|scope| self.wait(self.world.immediate_all_reduce_into(scope, own, values, max)));
    }

    /// Starts the receives and the sends in turn, each list in its order, and completes them.
    pub fn transfer(
        &self,
        sends: &[(usize, &[u8])],
        receives: Vec<(usize, &mut [u8])>,
        arrived: Arrived,
    ) {
        let peer = |rank: usize| self.world.process_at_rank(rank as i32);
        let mut missing: Vec<_> = receives.iter().map(|(_, to)| to.len().div_ceil(PIECE)).collect();
        let mut pieces = vec![Vec::new(); receives.len()];
        multiple_scope(sends.len() + receives.len(), |scope, requests| {
            // For each request, the receive that it is a piece of, and which piece.
            let mut purposes = Vec::new();
            for pair in receives.into_iter().enumerate().zip_longest(sends) {
                let (receive, send) = pair.left_and_right();
                if let Some((index, (rank, bytes))) = receive {
                    for (at, piece) in bytes.chunks_mut(PIECE).enumerate() {
                        requests
                            .add(peer(rank).immediate_receive_into_with_tag(scope, piece, DATA));
                        purposes.push(Some((index, at)));
                    }
                }
                if let Some(&(rank, bytes)) = send {
                    for piece in bytes.chunks(PIECE) {
                        requests.add(peer(rank).immediate_send_with_tag(scope, piece, DATA));
                        purposes.push(None);
                    }
                }
            }
            let (mut done, mut is_first) = (Vec::new(), true);
            while is_first || requests.incomplete() > 0 {
                self.poll(|| {
                    if requests.incomplete() > 0 {
                        requests.test_some(&mut done);
                    }
                    is_first || !done.is_empty()
                });
                let mut whole = Vec::new();
                for (request, _, piece) in done.drain(..) {
                    let Some((index, at)) = purposes[request] else { continue };
                    pieces[index].push((at * PIECE, piece));
                    missing[index] -= 1;
                    if missing[index] == 0 {
                        whole.extend(pieces[index].iter().map(|&(at, piece)| (index, at, piece)));
                    }
                }
                if std::mem::take(&mut is_first) || !whole.is_empty() {
                    arrived(&whole);
                }
            }
        });
    }

    /// The failure of the lowest rank that has one. If the others do not come to ask the same,
    /// the root reports this rank's and ends the job.
    pub fn first_failure(&self, own: Option<&str>) -> Option<Failure> {
        let (rank, began) = (self.world.rank(), Instant::now());
        let (vote, mut first) = (own.map_or(i32::MAX, |_| rank), 0);
        scope(|scope| {
            let min = SystemOperation::min();
            let request = self.verdicts.immediate_all_reduce_into(scope, &vote, &mut first, min);
            let (mut request, mut unreported) = (Some(request), own);
            self.poll(|| {
                if let Some(message) = unreported.take_if(|_| began.elapsed() > PATIENCE) {
                    self.raise_alarm(&Failure { rank: rank as usize, message: message.to_owned() });
                }
                is_complete(&mut request)
            });
        });
        (first < i32::MAX).then(|| {
            let (sender, mut text) = (self.verdicts.process_at_rank(first), Vec::new());
            text.extend(own.unwrap_or_default().bytes());
            let mut len = text.len();
            sender.broadcast_into(&mut len);
            text.resize(len, 0);
            sender.broadcast_into(&mut text[..]);
            Failure { rank: first as usize, message: String::from_utf8_lossy(&text).into_owned() }
        })
    }

    /// Waits for all ranks, so that no exit cuts short the root's output, and leaves MPI.
    pub fn disconnect(&self) {
        let mut request = Some(self.verdicts.immediate_barrier());
        while !is_complete(&mut request) {
            std::thread::sleep(Duration::from_millis(1));
        }
        drop(self.universe.take());
    }

    fn raise_alarm(&self, failure: &Failure) {
        let text = failure.to_string();
        if self.world.rank() == 0 {
            self.abort(&text);
        }
        let short = &text.as_bytes()[..text.len().min(LONGEST_ALARM)];
        self.world.process_at_rank(0).send_with_tag(short, ALARM);
    }

    fn abort(&self, message: &str) -> ! {
        // With standard error closed there is nobody to tell.
        let _ = std::io::stderr().write_all(format!("error: {message}\n").as_bytes());
        self.world.abort(2)
    }

    fn wait<'a, D: ?Sized, S: Scope<'a>>(&self, request: Request<'a, D, S>) {
        let mut request = Some(request);
        self.poll(|| is_complete(&mut request));
    }

    fn poll(&self, mut is_done: impl FnMut() -> bool) {
        let polls = if self.spins.get() { POLLS } else { 1 };
        while !(0..polls).any(|_| is_done()) {
            if self.world.rank() == 0
                && let Some(alarm) =
                    self.world.any_process().immediate_matched_probe_with_tag(ALARM)
            {
                self.abort(&String::from_utf8_lossy(&alarm.matched_receive_vec().0));
            }
            std::thread::yield_now();
        }
    }
}

fn is_complete<'a, D: ?Sized, S: Scope<'a>>(request: &mut Option<Request<'a, D, S>>) -> bool {
    *request = request.take().and_then(|request| request.test().err());
    request.is_none()
}

/// The part of each vertex of a graph in compressed rows.
pub fn partition(starts: &[i32], neighbours: &[i32], parts: i32) -> Result<Vec<i32>> {
    let mut owners = vec![0; starts.len() - 1];
    metis::Graph::new(1, parts, starts, neighbours)?.part_kway(&mut owners)?;
    Ok(owners)
}
