//! The search for one plane's position. It narrows the bits of the coordinate and not an interval's
//! length, so an outlier cannot slow it. It also ends on a round number, where the plane cuts fewer
//! cells of an octree.

use itertools::Itertools;

/// A round settles this many bits of the plane's key, from the highest.
pub const BITS: usize = 4;
const CANDIDATES: usize = (1 << BITS) - 1;

pub struct Search {
    /// This rank's samples by key, each with the weight up to and including it.
    cumulative: Vec<(u64, f64)>,
    goal: f64,
    /// Keys on either side of the goal, each with the weight of all ranks below it.
    low: (u64, f64),
    high: (u64, f64),
}

impl Search {
    /// For the key that has this `share` of all ranks' `weight` below it. `keyed` gives the key and
    /// the weight of each of this rank's samples.
    pub fn new(keyed: impl Iterator<Item = (u64, f64)>, share: f64, weight: f64) -> Self {
        let mut cumulative = keyed.collect_vec();
        cumulative.sort_unstable_by_key(|&(key, _)| key);
        (1..cumulative.len()).for_each(|index| cumulative[index].1 += cumulative[index - 1].1);
        Self { cumulative, goal: share * weight, low: (0, 0.0), high: (u64::MAX, weight) }
    }

    /// How far the better of the two keys is from the goal.
    pub fn miss(&self) -> f64 {
        (self.goal - self.low.1).min(self.high.1 - self.goal)
    }

    fn candidates(&self, shift: u32) -> [u64; CANDIDATES] {
        std::array::from_fn(|index| self.low.0 + ((index as u64 + 1) << shift))
    }

    /// This rank's weight below each candidate.
    pub fn weights(&self, shift: u32) -> [f64; CANDIDATES] {
        self.candidates(shift).map(|candidate| {
            let below = self.cumulative.partition_point(|&(key, _)| key < candidate);
            self.cumulative[..below].last().map_or(0.0, |&(_, weight)| weight)
        })
    }

    /// Takes the `weights` summed over the ranks.
    pub fn narrow(&mut self, shift: u32, weights: [f64; CANDIDATES]) {
        for candidate in self.candidates(shift).into_iter().zip(weights) {
            if candidate.1 > self.goal {
                self.high = candidate;
                break;
            }
            self.low = candidate;
        }
    }

    /// The nearer of the two keys to the goal.
    pub fn best(&self) -> u64 {
        let is_low_nearer = self.goal - self.low.1 <= self.high.1 - self.goal;
        if is_low_nearer { self.low.0 } else { self.high.0 }
    }
}
