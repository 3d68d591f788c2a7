//! Core-to-core latency: a cache line passed to and fro between two threads, one pair at a time.

use std::cell::Cell;

use itertools::Itertools;

use crate::Result;
use crate::affinity::{Barrier, ReadyFlag, Team, Worker};

/// Far more polls than one transfer of the line takes. After them, the other thread cannot be
/// running.
const EAGER_POLLS: u32 = 1 << 12;
/// Further polls before a pinned thread yields: about a time slice, since on a busy machine two
/// threads that yield sooner are seldom running at the same moment. Unpinned threads may be waiting
/// for each other's CPU, and make none.
const PATIENT_POLLS: u32 = 1 << 17;

/// What a thread writes on seeing `token`: a step of Knuth's MMIX generator. It flips the lowest
/// bit, which says whose turn it is, and the last token shows how many turns there were.
pub fn answer(token: u64) -> u64 {
    token.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407)
}

/// The result for one pair of threads.
#[derive(Clone, Copy, Debug)]
pub struct PairTiming {
    /// The one-way latency.
    pub nanoseconds: f64,
    /// The last token, which started as zero, after the warm-up round trip and the timed ones.
    pub token: u64,
}

/// A cache line in the memory of the thread that made it.
#[derive(Default)]
struct Line(Box<ReadyFlag>);

/// Some threads of a team, each with a line in its own memory.
pub struct PingPong {
    peers: Vec<usize>,
    /// By thread.
    lines: Vec<Line>,
    patient_polls: u32,
}

impl PingPong {
    /// `peers` are thread numbers; in a pinned team no two may have the same CPU.
    pub fn new(team: &Team, peers: Vec<usize>) -> Result<Self> {
        let patient_polls = if team.cpus().is_some() { PATIENT_POLLS } else { 0 };
        Ok(Self { peers, lines: team.region(|_| Line::default())?, patient_polls })
    }

    pub fn peers(&self) -> &[usize] {
        &self.peers
    }

    /// Each pair of indices into the peers, in the order in which they are timed.
    pub fn pairs(&self) -> impl Iterator<Item = [usize; 2]> + use<> {
        (0..self.peers.len()).array_combinations()
    }

    /// Times `trips` round trips for each pair, while the other peers wait.
    pub fn measure(&self, team: &Team, trips: usize) -> Result<Vec<PairTiming>> {
        let barrier = Barrier::new(self.peers.len());
        let mut timings = team.region(|worker| {
            let mut own = Vec::new();
            let Some(me) = self.peers.iter().position(|&thread| thread == worker.index()) else {
                return own;
            };
            for [sender, receiver] in self.pairs() {
                let Line(line) = &self.lines[self.peers[sender]];
                barrier.wait(worker, me);
                if me == sender {
                    own.push(self.ping(worker, line, trips));
                } else if me == receiver {
                    (0..=trips).for_each(|_| line.publish(answer(self.turn(worker, line, 1))));
                }
            }
            own
        })?;
        Ok(self.peers.iter().flat_map(|&thread| std::mem::take(&mut timings[thread])).collect())
    }

    fn ping(&self, worker: &Worker, line: &ReadyFlag, trips: usize) -> PairTiming {
        let trip = |token| {
            line.publish(answer(token));
            self.turn(worker, line, 0)
        };
        // The warm-up trip waits for the receiver to leave the barrier.
        let warm = trip(0);
        let start = worker.now();
        let token = (0..trips).fold(warm, |token, _| trip(token));
        PairTiming {
            nanoseconds: (worker.now() - start).as_secs_f64() * 0.5e9 / trips as f64,
            token,
        }
    }

    /// Waits for a token of this parity, at first without the pause hint: on some cores that takes
    /// as long as the crossing.
    fn turn(&self, worker: &Worker, line: &ReadyFlag, parity: u64) -> u64 {
        let token = Cell::new(0);
        let is_due = || {
            token.set(line.generation());
            token.get() % 2 == parity
        };
        worker.wait_eagerly(is_due, || {
            let patient = (0..self.patient_polls).inspect(|_| std::hint::spin_loop());
            (0..EAGER_POLLS).chain(patient).any(|_| is_due())
        });
        token.get()
    }
}
