//! The trees along which a team's threads signal, shaped by the cores and caches that they share.

use std::collections::BTreeMap;

use crate::Cpu;

/// A kind of part of the machine, and which of them a CPU lies in.
type Level = fn(&Cpu) -> (usize, Option<usize>);

/// From the largest parts down. A node may be part of an L3 cache, or hold several.
const LEVELS: [Level; 4] =
    [|cpu| (cpu.package, None), |cpu| (cpu.numa, None), |cpu| (0, cpu.l3), |cpu| (cpu.core, None)];
/// The most signals that a thread gathers at once in a barrier, its own included. Its loads of
/// them overlap.
const FAN_IN: usize = 8;

/// A forest over the numbers of some threads. A parent's number is below its children's.
#[derive(Clone, Debug)]
pub struct ThreadTree {
    /// Each thread's parent, and its index among that one's children.
    parents: Vec<Option<(usize, usize)>>,
    /// The nearest first, and among those the smallest subtree.
    children: Vec<Vec<usize>>,
    roots: Vec<usize>,
}

impl ThreadTree {
    /// A binomial tree, for threads of which nothing is known.
    pub fn binomial(threads: usize) -> Self {
        Self::spanning(threads, &[])
    }

    /// A binomial tree within each core, then each L3 cache, node and package, and over those. So
    /// only one edge leaves each part. `cpus` has each thread's, or is empty.
    pub fn spanning(threads: usize, cpus: &[Cpu]) -> Self {
        let mut tree = Self::flat(threads);
        tree.join(Vec::from_iter(0..threads), (cpus, &LEVELS), 2);
        tree.roots.truncate(1);
        tree
    }

    /// Every thread is a root.
    pub fn flat(threads: usize) -> Self {
        let (parents, children) = (vec![None; threads], vec![Vec::new(); threads]);
        Self { parents, children, roots: Vec::from_iter(0..threads) }
    }

    /// For a barrier: a shallow tree within each L3 cache or, where all share one, each core.
    pub(super) fn gathering(threads: usize, cpus: &[Cpu]) -> Self {
        let mut tree = Self::flat(threads);
        let by_cache = split(0..cpus.len(), |thread| (cpus[thread].package, cpus[thread].l3));
        let by_core = split(0..cpus.len(), |thread| cpus[thread].core);
        if let Some(parts) = [by_cache, by_core].into_iter().find(|parts| parts.len() > 1) {
            tree.roots = parts.iter().map(|part| part[0]).collect();
            // Roots of one package stand side by side, so that the early rounds stay within it.
            tree.roots.sort_by_key(|&root| (cpus[root].package, cpus[root].numa));
            parts.into_iter().for_each(|part| tree.join(part, (cpus, &LEVELS), FAN_IN));
        }
        tree
    }

    /// Puts ascending `threads` under the first, by trees of this `radix` at each of the `levels`.
    fn join(&mut self, mut threads: Vec<usize>, (cpus, levels): (&[Cpu], &[Level]), radix: usize) {
        if let Some((level, lower)) = levels.split_first().filter(|_| !cpus.is_empty()) {
            let parts = split(threads, |thread| level(&cpus[thread]));
            threads = parts.iter().map(|part| part[0]).collect();
            parts.into_iter().for_each(|part| self.join(part, (cpus, lower), radix));
        }
        while threads.len() > 1 {
            for family in threads.chunks(radix) {
                for &child in &family[1..] {
                    self.parents[child] = Some((family[0], self.children[family[0]].len()));
                    self.children[family[0]].push(child);
                }
            }
            threads = threads.into_iter().step_by(radix).collect();
        }
    }

    /// Their number.
    #[inline]
    pub fn threads(&self) -> usize {
        self.parents.len()
    }

    /// A thread's parent, and its own index among that one's children.
    #[inline]
    pub fn parent(&self, thread: usize) -> Option<(usize, usize)> {
        self.parents[thread]
    }

    /// The nearest first.
    #[inline]
    pub fn children(&self, thread: usize) -> &[usize] {
        &self.children[thread]
    }

    pub(super) fn roots(&self) -> &[usize] {
        &self.roots
    }

    /// The roots for which the one at `index` waits in the rounds of a dissemination barrier.
    pub(super) fn partners(&self, index: usize) -> impl Iterator<Item = usize> {
        let count = self.roots.len();
        let rounds = 0..count.next_power_of_two().ilog2();
        rounds.map(move |round| self.roots[(index + count - (1 << round)) % count])
    }

    /// Each child with its parent, parents before their children.
    pub(super) fn edges(&self) -> impl DoubleEndedIterator<Item = (usize, usize)> {
        (0..self.threads()).filter_map(|thread| Some((thread, self.parents[thread]?.0)))
    }
}

/// The threads of each part, in the order of their first.
fn split<K: Ord>(
    threads: impl IntoIterator<Item = usize>,
    part_of: impl Fn(usize) -> K,
) -> Vec<Vec<usize>> {
    let mut parts = BTreeMap::<_, Vec<_>>::new();
    threads.into_iter().for_each(|thread| parts.entry(part_of(thread)).or_default().push(thread));
    let mut parts = Vec::from_iter(parts.into_values());
    parts.sort();
    parts
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;
    use crate::{Placement, Policy, Topology};

    #[test]
    fn a_binomial_tree_reaches_every_thread_once_in_logarithmic_time() {
        for threads in (1..70).chain([240, 4096]) {
            let (tree, mut reached_at) = (ThreadTree::binomial(threads), vec![None; threads]);
            reached_at[0] = Some(0);
            for thread in 0..threads {
                for (delay, &child) in (1..).zip(tree.children(thread).iter().rev()) {
                    let step = reached_at[thread].unwrap() + delay;
                    assert_eq!(reached_at[child].replace(step), None);
                }
            }
            let last = reached_at.into_iter().map(Option::unwrap).max().unwrap();
            assert_eq!(last, threads.next_power_of_two().ilog2());
        }
    }

    #[test]
    fn one_edge_leaves_each_part_of_the_machine_however_threads_are_numbered() {
        for policy in [Policy::Compact, Policy::Scatter, Policy::Distrib] {
            let placement = Placement::new(&Topology::epyc(), policy, 256).unwrap();
            let cpus = placement.cpu_by_thread();
            let crossing = |tree: &ThreadTree| {
                LEVELS.map(|of| tree.edges().filter(|&(a, b)| of(&cpus[a]) != of(&cpus[b])).count())
            };
            assert_eq!(crossing(&ThreadTree::spanning(256, cpus)), [1, 7, 15, 127]);
            let gathering = ThreadTree::gathering(256, cpus);
            assert_eq!((crossing(&gathering), gathering.roots.len()), ([0, 0, 0, 112], 16));
        }
    }
}
