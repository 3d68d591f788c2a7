//! What the threads of a solve share: the iterates, and each thread's progress.

use std::ops::Range;

use super::convergence::Goal;
use super::settings::Variant;
use crate::affinity::Worker;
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
    /// The ready flag of each group of threads, for `relaxed` and `wavefront`. Once round k is
    /// complete, the group has written its rows of iterate k + 1, and has finished reading iterate
    /// k.
    sweeps: Vec<Reduction<0>>,
    groups: FlagGroups,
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
        threads: usize,
        groups: FlagGroups,
        variant: Variant,
        goal: Goal,
    ) -> Self {
        let members = |is_used: bool| if is_used { threads } else { 0 };
        let has_flags = matches!(variant, Variant::Relaxed | Variant::Wavefront);
        let signalling = steps(0..groups.members.min(members(has_flags)), groups.width);
        Self {
            iterates,
            sweeps: signalling.map(|group| Reduction::new(group.len())).collect(),
            groups,
            rounds: Reduction::new(members(variant == Variant::Paired)),
            squares: Reduction::new(members(variant == Variant::Async || goal.tolerance.is_some())),
            movements: Reduction::new(members(goal.tolerance.is_some())),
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
