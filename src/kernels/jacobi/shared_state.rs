//! What the threads of a solve share: the iterates, and each thread's progress.

use std::ops::Range;
use std::sync::Arc;

use super::convergence::Goal;
use super::settings::Variant;
use crate::affinity::hidden::ThreadTree;
use crate::affinity::{ReadyFlag, Worker};
use crate::data::{SharedF64, SharedVector};
use crate::kernels::shared::ranges::steps;
use crate::kernels::shared::reduction::Reduction;

/// How threads share ready flags: the first `members` threads, in groups of `width`.
#[derive(Clone, Copy)]
pub struct FlagGroups {
    pub members: usize,
    pub width: usize,
}

/// The iterates of one solve, and the flags and sums through which its threads keep in step.
pub struct SharedState<'a> {
    /// A ring: iterate k is at k modulo its length.
    iterates: &'a [SharedVector],
    /// The ready flag of each group of threads, for `relaxed`. Once round k is
    /// complete, the group has written its rows of iterate k + 1, and has finished reading iterate
    /// k.
    sweeps: Vec<Reduction<0>>,
    groups: FlagGroups,
    /// The stages of `wavefront` that each thread has finished, over the whole solve.
    pub stages: Vec<ReadyFlag>,
    /// The rounds of `paired` that all threads have finished, over the whole solve.
    pub rounds: Reduction<0>,
    /// Round k sums the threads' [`Squares`](super::convergence::Squares) of iterate k.
    pub squares: Reduction<2>,
    /// Sums how far the threads' rows have moved, each time that the residual is on a plateau.
    pub movements: Reduction<4>,
}

impl<'a> SharedState<'a> {
    /// One thread makes this for each solve, so it has room only for what the solve uses.
    pub fn new(
        iterates: &'a [SharedVector],
        team: &Arc<ThreadTree>,
        groups: FlagGroups,
        variant: Variant,
        goal: Goal,
    ) -> Self {
        let nobody = Arc::new(ThreadTree::binomial(0));
        let tree = |is_used: bool| if is_used { team } else { &nobody };
        let has_flags = variant == Variant::Relaxed;
        let signalling = steps(0..groups.members.min(tree(has_flags).threads()), groups.width);
        let whole_group = Arc::new(ThreadTree::binomial(groups.width));
        let sweeps = signalling.map(|group| match group.len() == groups.width {
            true => Reduction::along(&whole_group),
            false => Reduction::new(group.len()),
        });
        Self {
            iterates,
            sweeps: sweeps.collect(),
            groups,
            stages: (0..tree(variant == Variant::Wavefront).threads())
                .map(|_| ReadyFlag::default())
                .collect(),
            rounds: Reduction::along(tree(variant == Variant::Paired)),
            squares: Reduction::along(tree(variant == Variant::Async || goal.tolerance.is_some())),
            movements: Reduction::along(tree(goal.tolerance.is_some())),
        }
    }

    /// Announces that a thread has finished sweep `k`.
    #[inline]
    pub fn post_sweep(&self, thread: usize, k: u64) {
        let FlagGroups { members, width } = self.groups;
        if thread < members {
            self.sweeps[thread / width].post(thread % width, k, []);
        }
    }

    /// Whether these threads' rows of iterate `k` are ready.
    #[inline]
    pub fn are_ready(&self, threads: Range<usize>, k: u64) -> bool {
        let groups = threads.start / self.groups.width..threads.end.div_ceil(self.groups.width);
        k == 0 || self.sweeps[groups].iter().all(|group| group.total(k - 1).is_some())
    }

    /// Waits until one thread's rows of iterate `k` are ready.
    #[inline]
    pub fn await_ready(&self, worker: &Worker, thread: usize, k: u64) {
        if k > 0 {
            self.sweeps[thread / self.groups.width].await_total(worker, k - 1);
        }
    }

    #[inline]
    pub fn iterate(&self, k: u64) -> &'a [SharedF64] {
        &self.iterates[(k % self.iterates.len() as u64) as usize]
    }
}

/// Copies shared values to private memory, which SIMD loads may then read.
#[inline]
pub fn snapshot(from: &[SharedF64], to: &mut [f64]) {
    to.iter_mut().zip(from).for_each(|(to, from)| *to = from.get());
}
