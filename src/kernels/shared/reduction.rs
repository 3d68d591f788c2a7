//! A tree reduction: sums over threads in about log₂ n steps, in an order that timing cannot change.
//!
//! Each member of a tree of threads has a node, where its subtree's sum joins that of its parent and
//! its earlier siblings. Of the two that reach a node, the first leaves its
//! value there and goes back to work; the second adds left to right and climbs on. So nobody waits
//! to post, and at most two threads touch a node in a round.

use std::array;
use std::sync::Arc;

use crossbeam::utils::CachePadded;

use crate::affinity::hidden::{Counter, ThreadTree};
use crate::affinity::{ReadyFlag, Worker};
use crate::data::SharedF64;

/// Before a member posts round r, it must have taken the total of round r minus this.
pub const ROUNDS_AHEAD: u64 = 4;

/// `N` sums in each round. Rounds count from zero, and every member posts each in order.
pub struct Reduction<const N: usize> {
    tree: Arc<ThreadTree>,
    /// Of each member but the first.
    nodes: Vec<CachePadded<Ring<Node<N>>>>,
    root: CachePadded<Root<N>>,
}

type Ring<T> = [T; ROUNDS_AHEAD as usize];

#[derive(Default)]
struct Node<const N: usize> {
    sides: [Values<N>; 2],
    arrivals: Counter,
}

#[derive(Default)]
struct Root<const N: usize> {
    complete_rounds: ReadyFlag,
    totals: Ring<Values<N>>,
}

struct Values<const N: usize>([SharedF64; N]);

impl<const N: usize> Default for Values<N> {
    fn default() -> Self {
        Self(array::from_fn(|_| SharedF64::default()))
    }
}

impl<const N: usize> Values<N> {
    fn get(&self) -> [f64; N] {
        self.0.each_ref().map(SharedF64::get)
    }

    fn set(&self, values: [f64; N]) {
        self.0.iter().zip(values).for_each(|(shared, value)| shared.set(value));
    }
}

impl<const N: usize> Reduction<N> {
    pub fn new(members: usize) -> Self {
        Self::along(&ThreadTree::binomial(members).into())
    }

    /// Along a team's tree, only one sum leaves each core, cache and node.
    pub fn along(tree: &Arc<ThreadTree>) -> Self {
        let nodes = (1..tree.threads()).map(|_| CachePadded::default()).collect();
        Self { tree: tree.clone(), nodes, root: CachePadded::default() }
    }

    /// Adds a member's value to a round. The member that completes the round gets the total.
    pub fn post(&self, member: usize, round: u64, mut value: [f64; N]) -> Option<[f64; N]> {
        // The value covers `owner`, and so many of its children.
        let (mut owner, mut covered) = (member, 0);
        loop {
            let (node, side) =
                match (self.tree.children(owner).get(covered), self.tree.parent(owner)) {
                    (Some(&child), _) => (child, 0),
                    (None, Some(above)) => {
                        let own = owner;
                        (owner, covered) = above;
                        (own, 1)
                    }
                    (None, None) => break,
                };
            covered += 1;
            let Node { sides, arrivals } = &self.nodes[node - 1][slot(round)];
            sides[side].set(value);
            // Carries the first arrival's writes to the second, and leaves the node ready for reuse.
            if arrivals.increment().is_multiple_of(2) {
                return None;
            }
            let [left, right] = sides.each_ref().map(Values::get);
            value = array::from_fn(|at| left[at] + right[at]);
        }
        self.root.totals[slot(round)].set(value);
        // Rounds complete in order, since this member posts the next one only after this.
        self.root.complete_rounds.publish(round + 1);
        Some(value)
    }

    /// The total of a round that is complete. What members wrote before posting is then visible.
    pub fn total(&self, round: u64) -> Option<[f64; N]> {
        let is_complete = self.root.complete_rounds.generation() > round;
        is_complete.then(|| self.root.totals[slot(round)].get())
    }

    /// Waits for the total. Straight after posting, that is a barrier too.
    pub fn await_total(&self, worker: &Worker, round: u64) -> [f64; N] {
        worker.wait_for(&self.root.complete_rounds, round + 1);
        self.root.totals[slot(round)].get()
    }
}

fn slot(round: u64) -> usize {
    (round % ROUNDS_AHEAD) as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[cfg(not(loom))]
    fn the_total_has_the_same_bits_in_any_order_of_arrival() {
        fn pairwise(values: &[f64]) -> f64 {
            match values.split_at(values.len().next_power_of_two() / 2) {
                ([], only) => only[0],
                (left, right) => pairwise(left) + pairwise(right),
            }
        }
        for members in [1, 2, 3, 5, 8, 13, 240] {
            let values = Vec::from_iter((1..=members).map(|n| (n as f64).tan()));
            let sum = Reduction::new(members);
            // Each stride is prime to every count above, and so reaches all members.
            for (round, stride) in (0..).zip([1, 7, 11, 17, 19, 23]) {
                let mut arrivals = (0..members).map(|turn| (turn + 1) * stride % members);
                let mut post =
                    || arrivals.next().and_then(|at| sum.post(at, round, [values[at], 1.0]));
                assert!((1..members).all(|_| post().is_none() && sum.total(round).is_none()));
                assert_eq!(
                    [post(), sum.total(round)],
                    [Some([pairwise(&values), members as f64]); 2]
                );
            }
        }
    }

    /// Members post as far ahead as `lag` allows.
    #[cfg(loom)]
    fn check_rounds(members: usize, rounds: u64, lag: u64) {
        let mut model = loom::model::Builder::new();
        model.preemption_bound = Some(2);
        model.check(move || {
            let sum = Reduction::new(members);
            crate::affinity::loom_region(members, move |worker| {
                for round in 0..rounds + lag {
                    if let Some(earlier) = round.checked_sub(lag) {
                        let expected = (earlier + 1) * ((1 << members) - 1);
                        assert_eq!(sum.await_total(worker, earlier), [expected as f64]);
                    }
                    if round < rounds {
                        sum.post(worker.index(), round, [((round + 1) << worker.index()) as f64]);
                    }
                }
            });
        });
    }

    #[test]
    #[cfg(loom)]
    fn loom_a_sum_climbs_two_levels() {
        check_rounds(3, 1, 1);
    }

    #[test]
    #[cfg(loom)]
    fn loom_a_member_far_ahead_spoils_no_round() {
        check_rounds(2, ROUNDS_AHEAD + 1, ROUNDS_AHEAD);
    }
}
