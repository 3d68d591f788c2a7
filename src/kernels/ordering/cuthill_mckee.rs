//! The reverse Cuthill-McKee order, a breadth-first level at a time.
//!
//! A level is sorted by each node's earliest parent and then by its degree, which is the order of
//! the serial algorithm's queue, and can be found on the team.

use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::order::{Order, check_pairs};
use super::sort::{group_starts, sample_sort};
use crate::Result;
use crate::affinity::Team;
use crate::data::{Buffer, split_mut};

/// A level with fewer edges is searched by one thread, since parallel regions would cost more.
const SMALLEST_TEAM_LEVEL: usize = 1 << 15;

/// An undirected graph, which need not store its edges.
pub trait Graph: Sync {
    /// One thread's workspace for listing neighbours.
    type Scratch: Default;

    fn nodes(&self) -> usize;
    fn neighbours<'a>(&'a self, node: usize, scratch: &'a mut Self::Scratch) -> &'a [u32];
}

impl Order {
    /// Keeps the two ends of each pair close, without coordinates. Each connected part is searched
    /// from its item with the fewest pairs.
    pub fn reverse_cuthill_mckee(team: &Team, len: usize, pairs: &[[u32; 2]]) -> Result<Self> {
        check_pairs(team, len, pairs)?;
        Self::reverse_cuthill_mckee_of(team, &Adjacency::new(team, len, pairs)?)
    }

    pub(crate) fn reverse_cuthill_mckee_of<G: Graph>(team: &Team, graph: &G) -> Result<Self> {
        let len = graph.nodes();
        let mut degrees = Buffer::<u32>::in_shares(team, len)?;
        let sums =
            team.region_with(split_mut(&mut degrees, team.threads(), 1), |worker, degrees| {
                let mut scratch = G::Scratch::default();
                for (degree, node) in degrees.iter_mut().zip(worker.share(len)) {
                    *degree = graph.neighbours(node, &mut scratch).len() as u32;
                }
                degrees.iter().map(|&degree| degree as usize).sum::<usize>()
            })?;
        let mean_degree = sums.iter().sum::<usize>().div_ceil(len.max(1));
        let by_degree = Self::by_key(team, len, &|node| degrees[node].into())?;
        let ranks = by_degree.inverse(team)?;
        let mut search = Search {
            graph,
            by_degree: by_degree.items(),
            ranks: ranks.items(),
            claims: bytemuck::zeroed_vec(len),
            queue: Vec::with_capacity(len),
        };
        let mut scratch = G::Scratch::default();
        for (rank, &root) in (0..).zip(search.by_degree) {
            if std::mem::replace(search.claims[root as usize].get_mut(), u32::MAX) != 0 {
                continue;
            }
            let mut level = search.queue.len()..search.queue.len() + 1;
            search.queue.push(rank);
            while !level.is_empty() {
                let next = match level.len() * mean_degree < SMALLEST_TEAM_LEVEL {
                    true => search.next_level_alone(level.clone(), &mut scratch),
                    false => search.next_level_on_team(team, level.clone())?,
                };
                search.queue.extend(next.into_iter().map(|entry| entry as u32));
                level = level.end..search.queue.len();
            }
        }
        Self::from_fn(team, len, |place| search.node_at(len - 1 - place))
    }
}

struct Search<'a, G> {
    graph: &'a G,
    by_degree: &'a [u32],
    /// Each node's place in `by_degree`.
    ranks: &'a [u32],
    /// The complement of the place of each node's earliest parent; zero until it is reached.
    claims: Vec<AtomicU32>,
    /// The ranks of the nodes reached so far.
    queue: Vec<u32>,
}

impl<G: Graph> Search<'_, G> {
    fn node_at(&self, place: usize) -> u32 {
        self.by_degree[self.queue[place] as usize]
    }

    fn next_level_alone(&self, level: Range<usize>, scratch: &mut G::Scratch) -> Vec<u64> {
        let mut next = self.entries(self.claim(level, scratch));
        next.sort_unstable();
        next
    }

    fn next_level_on_team(&self, team: &Team, level: Range<usize>) -> Result<Vec<u64>> {
        let parts = team.region(|worker| {
            let mine = worker.share(level.len());
            let reached = self.claim(
                level.start + mine.start..level.start + mine.end,
                &mut G::Scratch::default(),
            );
            worker.barrier();
            self.entries(reached)
        })?;
        let mut next = parts.concat();
        let mut scratch = vec![0; next.len()];
        sample_sort(team, &mut next, &mut scratch)?;
        Ok(next)
    }

    /// Claims the neighbours of the nodes at `places`, and returns those that nobody had reached.
    fn claim(&self, places: Range<usize>, scratch: &mut G::Scratch) -> Vec<u32> {
        let mut reached = Vec::new();
        for place in places {
            let claim = !(place as u32);
            for &node in self.graph.neighbours(self.node_at(place) as usize, scratch) {
                // Relaxed: a barrier stands between the claims and their use.
                let slot = &self.claims[node as usize];
                if slot.load(Relaxed) < claim && slot.fetch_max(claim, Relaxed) == 0 {
                    reached.push(node);
                }
            }
        }
        reached
    }

    /// A sort key for each node: its parent's place in the high bits, and its own rank by degree in
    /// the low.
    fn entries(&self, nodes: Vec<u32>) -> Vec<u64> {
        let entry = |node: usize| {
            u64::from(!self.claims[node].load(Relaxed)) << 32 | u64::from(self.ranks[node])
        };
        nodes.into_iter().map(|node| entry(node as usize)).collect()
    }
}

/// The neighbours of each node of a pair list.
struct Adjacency {
    starts: Buffer<usize>,
    neighbours: Buffer<u32>,
}

impl Adjacency {
    fn new(team: &Team, len: usize, pairs: &[[u32; 2]]) -> Result<Self> {
        let ends = pairs.as_flattened();
        let arc = |end: usize| u64::from(ends[end]) << 32 | u64::from(ends[end ^ 1]);
        let mut arcs = Buffer::from_fn(team, ends.len(), arc)?;
        sample_sort(team, &mut arcs, &mut Buffer::in_shares(team, ends.len())?)?;
        let (arcs, mut starts) = (&arcs[..], Buffer::in_shares(team, len + 1)?);
        group_starts(team, arcs, &mut starts)?;
        Ok(Self { starts, neighbours: Buffer::from_fn(team, arcs.len(), |arc| arcs[arc] as u32)? })
    }
}

impl Graph for Adjacency {
    type Scratch = ();

    fn nodes(&self) -> usize {
        self.starts.len() - 1
    }

    fn neighbours<'a>(&'a self, node: usize, (): &mut ()) -> &'a [u32] {
        &self.neighbours[self.starts[node]..self.starts[node + 1]]
    }
}
