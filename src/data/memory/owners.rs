//! Which thread owns each item of an array.

use std::ops::Range;

use crate::affinity::{Placement, share};

/// Runs of items, each with its thread. They ascend, and none is empty.
#[derive(Clone, Debug)]
pub struct Owners(Vec<(usize, Range<usize>)>);

impl Owners {
    /// From disjoint runs, in any order.
    pub fn new(runs: impl IntoIterator<Item = (usize, Range<usize>)>) -> Self {
        let mut runs: Vec<_> = runs.into_iter().filter(|(_, run)| !run.is_empty()).collect();
        runs.sort_unstable_by_key(|(_, run)| run.start);
        Self(runs)
    }

    /// The static shares of `len` items.
    pub fn shares(len: usize, threads: usize) -> Self {
        Self::new((0..threads).map(|thread| (thread, share(len, threads, thread))))
    }

    /// Thread `t` owns from the `t`-th of `edges` to the next.
    pub fn between(edges: &[usize]) -> Self {
        Self::new(edges.windows(2).map(|ends| ends[0]..ends[1]).enumerate())
    }

    /// The owners of the parts, where each item has `width` of them.
    pub fn widened(&self, width: usize) -> Self {
        let scaled = |at: usize| at.saturating_mul(width);
        Self::new(self.0.iter().map(|(thread, run)| (*thread, scaled(run.start)..scaled(run.end))))
    }

    pub fn runs(&self) -> &[(usize, Range<usize>)] {
        &self.0
    }

    /// Where the last run ends.
    pub fn len(&self) -> usize {
        self.0.last().map_or(0, |(_, run)| run.end)
    }

    /// The items before which the owner's NUMA node changes, or may.
    pub fn borders(&self, placement: &Placement) -> impl Iterator<Item = usize> {
        let node = |thread: usize| placement.node_of(thread).ok_or(thread);
        let pairs = self.0.windows(2).filter(move |pair| node(pair[0].0) != node(pair[1].0));
        pairs.map(|pair| pair[1].1.start)
    }

    /// Each thread's runs of `items`.
    pub fn split<'a, T>(&self, mut items: &'a mut [T], threads: usize) -> Vec<Vec<&'a mut [T]>> {
        let mut runs: Vec<_> = (0..threads).map(|_| Vec::new()).collect();
        for (thread, run) in self.0.iter().rev() {
            let (before, rest) = items.split_at_mut(run.start);
            runs[*thread].push(&mut rest[..run.len()]);
            items = before;
        }
        runs
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_thread_gets_its_runs() {
        let owners = Owners::new([(0, 2..3), (1, 1..2), (2, 3..3), (0, 0..1)]).widened(2);
        let mut items = [0, 1, 2, 3, 4, 5];
        assert_eq!(owners.split(&mut items, 3), [vec![&[4, 5], &[0, 1]], vec![&[2, 3]], vec![]]);
    }

    #[test]
    #[cfg(feature = "hwloc")]
    fn borders_lie_between_nodes_and_not_between_their_threads() {
        use crate::affinity::{Policy, Topology};
        let server = Topology::from_synthetic("pack:2 numa:1 core:2 pu:1").unwrap();
        let borders = |policy| {
            Vec::from_iter(
                Owners::shares(40, 4).borders(&Placement::new(&server, policy, 4).unwrap()),
            )
        };
        assert_eq!(borders(Policy::Compact), [20]);
        assert_eq!(borders(Policy::Scatter), [10, 20, 30]);
        assert_eq!(borders(Policy::None), [10, 20, 30]);
    }
}
