//! What the threads of a solve share: the iterates, and each thread's progress.

use super::Variant;
use super::stopping::Goal;
use crate::affinity::ReadyFlag;
use crate::data::{SharedF64, SharedVector};
use crate::kernels::shared::reduction::Reduction;

pub struct Board<'a> {
    /// A ring: iterate k is at k modulo its length.
    iterates: &'a [SharedVector],
    /// The sweeps that each thread of `relaxed` has finished: its rows of that iterate are ready,
    /// and it has read all that it needed of the one before.
    pub sweeps: Vec<ReadyFlag>,
    /// The rounds of `paired` that all threads have finished, over the whole solve.
    pub rounds: Reduction<0>,
    /// Round k sums the threads' [`Squares`](super::Squares) of iterate k.
    pub squares: Reduction<2>,
}

impl<'a> Board<'a> {
    /// One thread makes this for each solve, so it has room only for what the solve uses.
    pub fn new(iterates: &'a [SharedVector], threads: usize, variant: Variant, goal: Goal) -> Self {
        let members = |is_used: bool| if is_used { threads } else { 0 };
        Self {
            iterates,
            sweeps: (0..members(variant == Variant::Relaxed))
                .map(|_| ReadyFlag::default())
                .collect(),
            rounds: Reduction::new(members(variant == Variant::Paired)),
            squares: Reduction::new(members(variant == Variant::Async || goal.tolerance.is_some())),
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
