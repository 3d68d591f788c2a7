//! The dissemination barrier of Hensgen, Finkel and Manber (1988).

use super::ReadyFlag;
use crate::team::simulation::{VirtualThread, Waited};

/// A barrier for some of a team's workers; [`Worker::barrier`](crate::Worker::barrier) is the one
/// for all of them.
///
/// It takes ⌈log₂ n⌉ rounds. In round r each member waits for the one 2ʳ places before it, so
/// every flag has one writer and one reader, and no cache line is hot.
#[derive(Debug)]
pub struct Barrier {
    members: usize,
    rounds: usize,
    /// For each member, one flag a round and then its count of completed episodes. The count has
    /// its own line so that reading it never pulls a flag back from the member polling it.
    flags: Vec<ReadyFlag>,
}

impl Barrier {
    /// A barrier for `members` workers.
    pub fn new(members: usize) -> Self {
        let rounds = members.next_power_of_two().ilog2() as usize;
        let flags = (0..members * (rounds + 1)).map(|_| ReadyFlag::default()).collect();
        Self { members, rounds, flags }
    }

    /// One episode in virtual time.
    pub(in crate::team) fn simulate(&self, thread: &VirtualThread, rank: usize) -> Waited {
        thread.barrier(std::ptr::from_ref(self).addr(), self.members, rank)
    }

    /// One episode in real time. `wait` returns once the flag has reached the generation.
    #[inline]
    pub(in crate::team) fn run_rounds(&self, rank: usize, wait: impl Fn(&ReadyFlag, u64)) {
        let flag = |member: usize, round: usize| &self.flags[member * (self.rounds + 1) + round];
        let completed = flag(rank, self.rounds);
        let episode = completed.load() + 1;
        for round in 0..self.rounds {
            flag(rank, round).store(episode);
            let distance = 1 << round;
            let partner = rank.checked_sub(distance).unwrap_or(rank + self.members - distance);
            wait(flag(partner, round), episode);
        }
        completed.store(episode);
    }

    /// Forgets every arrival. No member may be waiting.
    pub(in crate::team) fn reset(&self) {
        self.flags.iter().for_each(|flag| flag.store(0));
    }
}
