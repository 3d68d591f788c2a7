//! A cache line passed to and fro between two threads, one pair at a time.

use std::cell::Cell;

use itertools::Itertools;

use crate::Result;
use crate::affinity::{Barrier, ReadyFlag, Team, Worker};

/// Far more polls than a crossing takes, after which the other player cannot be running.
const EAGER_POLLS: u32 = 1 << 12;
/// Further polls before a pinned player offers its CPU: about a time slice, since on a busy machine
/// two players that yield sooner are seldom running at the same moment. Unpinned players may be
/// waiting for each other's CPU, and make none.
const PATIENT_POLLS: u32 = 1 << 17;

/// What a player writes on seeing `token`: a step of Knuth's MMIX generator. It flips the lowest
/// bit, which says whose turn it is, and the last token shows how many turns there were.
pub fn answer(token: u64) -> u64 {
    token.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407)
}

/// One pair's exchange.
#[derive(Clone, Copy, Debug)]
pub struct Rally {
    /// For one crossing.
    pub nanoseconds: f64,
    /// What became of zero after the opening round trip and the timed ones.
    pub token: u64,
}

/// A cache line in the memory of the thread that made it.
#[derive(Default)]
struct Line(Box<ReadyFlag>);

/// Some threads of a team, each with a line in its own memory.
pub struct PingPong {
    players: Vec<usize>,
    /// By thread.
    lines: Vec<Line>,
    patient_polls: u32,
}

impl PingPong {
    /// `players` are thread numbers; in a pinned team no two may have the same CPU.
    pub fn new(team: &Team, players: Vec<usize>) -> Result<Self> {
        let patient_polls = if team.cpus().is_some() { PATIENT_POLLS } else { 0 };
        Ok(Self { players, lines: team.region(|_| Line::default())?, patient_polls })
    }

    pub fn players(&self) -> &[usize] {
        &self.players
    }

    /// Each pair of indices into the players, in the order of the rallies.
    pub fn pairs(&self) -> impl Iterator<Item = [usize; 2]> + use<> {
        (0..self.players.len()).array_combinations()
    }

    /// Times `trips` round trips for each pair, while the other players wait.
    pub fn play(&self, team: &Team, trips: usize) -> Result<Vec<Rally>> {
        let barrier = Barrier::new(self.players.len());
        let mut rallies = team.region(|worker| {
            let mut served = Vec::new();
            let Some(me) = self.players.iter().position(|&thread| thread == worker.index()) else {
                return served;
            };
            for [server, receiver] in self.pairs() {
                let Line(line) = &self.lines[self.players[server]];
                barrier.wait(worker, me);
                if me == server {
                    served.push(self.serve(worker, line, trips));
                } else if me == receiver {
                    (0..=trips).for_each(|_| line.publish(answer(self.turn(worker, line, 1))));
                }
            }
            served
        })?;
        Ok(self.players.iter().flat_map(|&thread| std::mem::take(&mut rallies[thread])).collect())
    }

    fn serve(&self, worker: &Worker, line: &ReadyFlag, trips: usize) -> Rally {
        let trip = |token| {
            line.publish(answer(token));
            self.turn(worker, line, 0)
        };
        // The opening trip waits for the receiver to leave the barrier.
        let opened = trip(0);
        let start = worker.now();
        let token = (0..trips).fold(opened, |token, _| trip(token));
        Rally { nanoseconds: (worker.now() - start).as_secs_f64() * 0.5e9 / trips as f64, token }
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
