//! The dissemination barrier of Hensgen, Finkel and Manber (1988).

use super::{ReadyFlag, Worker};

/// A barrier for some of a team's workers; [`Worker::barrier`] is the one for all of them.
///
/// It takes ⌈log₂ n⌉ rounds. In round r each member hears from the one 2ʳ places before it, so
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

    /// Returns once every member has called this, each with its own `rank` in `0..members`.
    /// What any member wrote before the barrier is visible to all after it.
    #[inline]
    pub fn wait(&self, worker: &Worker, rank: usize) {
        let address = std::ptr::from_ref(self).addr();
        if worker.waits_virtually(|seat| seat.meet(address, self.members, rank)) {
            return;
        }
        let flag = |member: usize, round: usize| &self.flags[member * (self.rounds + 1) + round];
        let completed = flag(rank, self.rounds);
        let episode = completed.load() + 1;
        for round in 0..self.rounds {
            flag(rank, round).store(episode);
            let distance = 1 << round;
            let partner = rank.checked_sub(distance).unwrap_or(rank + self.members - distance);
            let heard = flag(partner, round);
            worker.poll(|| heard.load() >= episode);
        }
        completed.store(episode);
    }

    /// Forgets every arrival. No member may be waiting.
    pub(super) fn reset(&self) {
        self.flags.iter().for_each(|flag| flag.store(0));
    }
}
