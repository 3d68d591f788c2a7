//! A barrier that gathers up short trees, whose roots meet by the dissemination of Hensgen, Finkel
//! and Manber (1988).

use std::sync::Arc;

use super::ReadyFlag;
use crate::MAX_THREADS;
use crate::team::hierarchy::ThreadTree;
use crate::team::simulation::{VirtualThread, Waited};

const MOST_ROUNDS: usize = if cfg!(loom) { 2 } else { MAX_THREADS.ilog2() as usize };

/// A barrier for some of a team's workers; [`Worker::barrier`](crate::Worker::barrier) is the one
/// for all of them.
///
/// It takes ⌈log₂ n⌉ rounds. In round r each member waits for the one 2ʳ places before it, so
/// every flag has one writer and one reader, and no cache line is hot. In the team's own, only one
/// thread of each L3 cache takes part in those rounds, and stands for the others.
#[derive(Debug)]
pub struct Barrier {
    tree: Arc<ThreadTree>,
    members: Vec<Member>,
}

#[derive(Debug)]
struct Member {
    flags: Box<Flags>,
    /// For a root, whom it waits for in each round.
    partners: Vec<usize>,
}

/// What one member writes. They have a page to themselves, which lies on the NUMA node of the
/// thread that made them.
#[derive(Debug, Default)]
#[repr(align(4096))]
pub(in crate::team) struct Flags {
    /// A root has one for each round. Any other member tells its parent through the first.
    arrived: [ReadyFlag; MOST_ROUNDS],
    /// The episodes that it has left. Its children wait on this.
    completed: ReadyFlag,
}

impl Barrier {
    /// A barrier for `members` workers, of which there are at most [`MAX_THREADS`].
    pub fn new(members: usize) -> Self {
        Self::on(ThreadTree::flat(members), (0..members).map(|_| Box::default()))
    }

    pub(in crate::team) fn on(
        tree: ThreadTree,
        flags: impl IntoIterator<Item = Box<Flags>>,
    ) -> Self {
        let mut members =
            Vec::from_iter(flags.into_iter().map(|flags| Member { flags, partners: Vec::new() }));
        for (index, &root) in tree.roots().iter().enumerate() {
            members[root].partners = tree.partners(index).collect();
        }
        Self { tree: Arc::new(tree), members }
    }

    pub(in crate::team) fn members(&self) -> usize {
        self.members.len()
    }

    /// One episode in virtual time.
    pub(in crate::team) fn simulate(&self, thread: &VirtualThread, rank: usize) -> Waited {
        thread.barrier(&self.tree, rank)
    }

    /// One episode in real time. `wait` returns once the flag has reached the generation.
    #[inline]
    pub(in crate::team) fn run_rounds(&self, rank: usize, wait: impl Fn(&ReadyFlag, u64)) {
        let Member { flags: own, partners } = &self.members[rank];
        let (flags, episode) =
            (|member: usize| &self.members[member].flags, own.completed.load() + 1);
        // One pass that never waits asks for all the lines at once.
        let children = || self.tree.children(rank).iter().map(|&child| &flags(child).arrived[0]);
        if children().map(ReadyFlag::load).min().is_some_and(|least| least < episode) {
            children().for_each(|arrived| wait(arrived, episode));
        }
        if let Some((parent, _)) = self.tree.parent(rank) {
            own.arrived[0].store(episode);
            wait(&flags(parent).completed, episode);
        }
        for (round, &partner) in partners.iter().enumerate() {
            own.arrived[round].store(episode);
            wait(&flags(partner).arrived[round], episode);
        }
        own.completed.store(episode);
    }

    /// Forgets every arrival. No member may be waiting.
    pub(in crate::team) fn reset(&self) {
        for Member { flags, .. } in &self.members {
            flags.arrived.iter().chain([&flags.completed]).for_each(|flag| flag.store(0));
        }
    }
}
