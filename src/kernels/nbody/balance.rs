//! Divides the walk among the threads.

use std::ops::Range;
use std::sync::Mutex;
use std::time::Duration;

use super::state::{Force, Motion};
use crate::Result;
use crate::affinity::{Team, Worker, share};
use crate::data::split_at_edges;
use crate::kernels::shared::tickets::Tickets;

/// Dynamic chunks for each thread: enough to even out, and too few to make the counter hot.
const CHUNKS_PER_THREAD: usize = 32;
const SMALLEST_CHUNK: usize = 64;

/// How bodies are divided among threads. The forces do not depend on it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Balance {
    /// Contiguous zones with equal interactions in the last walk; the first has equal counts.
    #[default]
    CostZones,
    /// Equal counts.
    Static,
    /// Threads take chunks as they go.
    Dynamic,
}

/// One thread's part in one walk.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Work {
    /// The bodies and cells that acted on its bodies.
    pub interactions: u64,
    /// How long it took.
    pub time: Duration,
    /// The first of its bodies whose force is not finite.
    pub(super) failed: Option<usize>,
}

impl Balance {
    /// Where each thread's zone starts and the last ends; `None` where zones are not fixed.
    pub(super) fn zones(self, team: &Team, motions: &[Motion]) -> Result<Option<Vec<usize>>> {
        let threads = team.threads();
        Ok(match self {
            Self::CostZones => Some(cost_zones(team, motions)?),
            Self::Static => Some(
                (0..=threads).map(|thread| share(motions.len(), threads, thread).start).collect(),
            ),
            Self::Dynamic => None,
        })
    }
}

/// A parallel prefix sum: each thread finds the cuts that fall within its share of the bodies.
fn cost_zones(team: &Team, motions: &[Motion]) -> Result<Vec<usize>> {
    let threads = team.threads();
    if motions.is_empty() {
        return Ok(vec![0; threads + 1]);
    }
    let cost = Motion::cost;
    let sums =
        team.region(|worker| motions[worker.share(motions.len())].iter().map(cost).sum::<u64>())?;
    let cuts = team.region(|worker| {
        let total: u64 = sums.iter().sum();
        let mut before: u64 = sums[..worker.index()].iter().sum();
        let mine = before..before + sums[worker.index()];
        let goals =
            (0..threads).map(|zone| (u128::from(total) * zone as u128 / threads as u128) as u64);
        let mut place = worker.share(motions.len()).start;
        let cut_at = |goal: u64| {
            while before + cost(&motions[place]) <= goal {
                before += cost(&motions[place]);
                place += 1;
            }
            place
        };
        goals.filter(|goal| mine.contains(goal)).map(cut_at).collect::<Vec<_>>()
    })?;
    Ok(cuts.into_iter().flatten().chain([motions.len()]).collect())
}

/// Has the team call `walk(places, their forces, its probe)` until every body has its force.
pub fn distribute<P: Send>(
    team: &Team,
    zones: Option<&[usize]>,
    forces: &mut [Force],
    probes: &mut [P],
    walk: impl Fn(Range<usize>, &mut [Force], &mut P) + Sync,
) -> Result<Vec<Work>> {
    let add_chunk =
        |worker: &Worker, work: Work, first: usize, forces: &mut [Force], probe: &mut P| {
            let start = worker.now();
            walk(first..first + forces.len(), forces, probe);
            let mut work = work;
            for (place, force) in (first..).zip(&*forces) {
                work.interactions += force.interactions;
                if !force.acceleration.iter().sum::<f64>().is_finite() {
                    work.failed.get_or_insert(place);
                }
            }
            Work { time: work.time + (worker.now() - start), ..work }
        };
    if let Some(zones) = zones {
        return Ok(team.region_with(
            split_at_edges(forces, zones).zip(probes),
            |worker, (forces, probe)| {
                add_chunk(worker, Work::default(), zones[worker.index()], forces, probe)
            },
        )?);
    }
    let size = (forces.len() / (CHUNKS_PER_THREAD * team.threads())).max(SMALLEST_CHUNK);
    let (chunks, tickets): (Vec<_>, _) =
        (forces.chunks_mut(size).map(Mutex::new).collect(), Tickets::default());
    Ok(team.region_with(probes, |worker, probe| {
        std::iter::from_fn(|| tickets.take(0, chunks.len(), |_| 1)).fold(
            Work::default(),
            |work, taken| {
                add_chunk(
                    worker,
                    work,
                    taken.start * size,
                    &mut chunks[taken.start].lock().expect("a chunk is taken once"),
                    probe,
                )
            },
        )
    })?)
}
