//! Divides the sorted bodies into a zone for each thread.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use crate::Result;
use crate::affinity::{Team, share};
use crate::data::edges_of;

/// How bodies are divided among threads. The forces do not depend on it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Balance {
    /// Contiguous zones with equal interactions in the last walk; the first has equal counts.
    /// Unless the team is oversubscribed, a thread that finishes early steals work from others.
    #[default]
    CostZones,
    /// Equal counts.
    Static,
    /// Threads start on equal counts, and steal work from each other as they go.
    Dynamic,
}

/// A contiguous range of the sorted bodies for each thread.
pub struct Zones {
    pub(super) balance: Balance,
    /// Where each zone starts, and the last ends.
    pub(super) edges: Vec<usize>,
    /// Whether the costs come from an earlier walk. Before any, each is 1.
    pub(super) has_costs: bool,
    /// How long it took to find them.
    pub(super) time: Duration,
}

impl Zones {
    /// The `zones` phase. A body's `cost` is its interactions in the last walk, and at least 1.
    pub fn new<B: Sync>(
        team: &Team,
        balance: Balance,
        bodies: &[B],
        cost: impl Fn(&B) -> u64 + Sync,
    ) -> Result<Self> {
        let (start, len, threads) = (team.now(), bodies.len(), team.threads());
        team.phase("zones");
        let edges = match balance {
            Balance::CostZones if len > 0 => cost_zones(team, bodies, &cost)?,
            _ => (0..=threads).map(|thread| share(len, threads, thread).start).collect(),
        };
        let has_costs = bodies.first().is_some_and(|body| cost(body) > 1);
        Ok(Self { balance, edges, has_costs, time: team.now() - start })
    }

    /// Whether idle threads steal work. On an oversubscribed team, the first thread to run would
    /// take all the cost zones.
    pub(super) fn allow_stealing(&self, team: &Team) -> bool {
        let steals = match self.balance {
            Balance::CostZones => !team.is_oversubscribed(),
            Balance::Static => false,
            Balance::Dynamic => true,
        };
        steals && team.threads() > 1
    }
}

/// A parallel prefix sum: each thread finds the cuts that fall within its share of the bodies.
fn cost_zones<B: Sync>(
    team: &Team,
    bodies: &[B],
    cost: &(impl Fn(&B) -> u64 + Sync),
) -> Result<Vec<usize>> {
    let threads = team.threads();
    // Relaxed: the end of the region publishes them.
    let cuts = Vec::from_iter((0..=threads).map(|_| AtomicUsize::new(bodies.len())));
    let sums =
        team.region(|worker| bodies[worker.share(bodies.len())].iter().map(cost).sum::<u64>())?;
    let (edges, zones) = (edges_of(sums), threads as u128);
    team.region(|worker| {
        let [mut before, end, total] =
            [worker.index(), worker.index() + 1, threads].map(|edge| edges[edge]);
        let first = (u128::from(before) * zones).div_ceil(total.into());
        let goals = (first..zones).map(|zone| (u128::from(total) * zone / zones) as u64);
        let mut place = worker.share(bodies.len()).start;
        for (cut, goal) in cuts[first as usize..].iter().zip(goals.take_while(|&goal| goal < end)) {
            while before + cost(&bodies[place]) <= goal {
                before += cost(&bodies[place]);
                place += 1;
            }
            cut.store(place, Relaxed);
        }
    })?;
    Ok(cuts.into_iter().map(AtomicUsize::into_inner).collect())
}
