//! Divides the walk among the threads.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock};
use std::time::Duration;

use itertools::Itertools;

use super::pieces::Piece;
use crate::Result;
use crate::affinity::{Team, share};
use crate::data::split_at_edges;
use crate::kernels::shared::tickets::Tickets;

/// The zones that one thread will work on, its own first.
const HELPED: usize = 128;

/// How bodies are divided among threads. The forces do not depend on it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Balance {
    /// Contiguous zones with equal interactions in the last walk; the first has equal counts.
    /// Unless the team is oversubscribed, a thread that finishes early helps others with theirs.
    #[default]
    CostZones,
    /// Equal counts.
    Static,
    /// Threads start on equal counts, and take pieces from each other as they go.
    Dynamic,
}

/// One thread's part in one walk.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Work {
    /// The bodies and cells that acted on its bodies. A cost zone's all count for its own thread,
    /// whoever helped.
    pub interactions: u64,
    /// How long it took.
    pub time: Duration,
    /// The first of its bodies whose force is not finite.
    pub(crate) failed: Option<usize>,
}

/// What the walk of some places found.
#[derive(Default)]
pub struct Tally {
    interactions: u64,
    failed: Option<usize>,
}

impl Tally {
    /// `read` gives a result's interactions and its values.
    #[inline]
    pub fn of<F, const N: usize>(
        places: Range<usize>,
        results: &[F],
        read: impl Fn(&F) -> (u64, [f64; N]),
    ) -> Self {
        let mut tally = Self::default();
        for (place, (interactions, values)) in places.zip(results.iter().map(read)) {
            tally.interactions += interactions;
            if !values.iter().sum::<f64>().is_finite() {
                tally.failed.get_or_insert(place);
            }
        }
        tally
    }
}

impl Balance {
    /// Where each thread's zone of the `bodies` starts and the last ends. No `cost` is zero.
    pub(crate) fn zones<B: Sync>(
        self,
        team: &Team,
        bodies: &[B],
        cost: impl Fn(&B) -> u64 + Sync,
    ) -> Result<Vec<usize>> {
        let (len, threads) = (bodies.len(), team.threads());
        match self {
            Self::CostZones if len > 0 => cost_zones(team, bodies, &cost),
            _ => Ok((0..=threads).map(|thread| share(len, threads, thread).start).collect()),
        }
    }

    /// Where threads take turns on a CPU, the first to run would do everyone's zone.
    fn helps(self, team: &Team) -> bool {
        let helps = self == Self::Dynamic || (self == Self::CostZones && !team.is_oversubscribed());
        helps && team.threads() > 1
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
    team.region(|worker| {
        let total: u64 = sums.iter().sum();
        let mut before: u64 = sums[..worker.index()].iter().sum();
        let mine = before..before + sums[worker.index()];
        let goals =
            (0..threads).map(|zone| (u128::from(total) * zone as u128 / threads as u128) as u64);
        let mut place = worker.share(bodies.len()).start;
        for (cut, goal) in cuts.iter().zip(goals).filter(|(_, goal)| mine.contains(goal)) {
            while before + cost(&bodies[place]) <= goal {
                before += cost(&bodies[place]);
                place += 1;
            }
            cut.store(place, Relaxed);
        }
    })?;
    Ok(cuts.into_iter().map(AtomicUsize::into_inner).collect())
}

/// A piece's first place, and its forces.
type Slot<'a, F> = (usize, Mutex<&'a mut [F]>);

/// A zone that any thread can work on, once its owner has cut it.
struct Offer<'a, F> {
    pieces: OnceLock<Vec<Slot<'a, F>>>,
    tickets: Tickets,
    /// Relaxed: the end of the region publishes them.
    interactions: AtomicU64,
}

/// Has the team call `walk(places, their forces, its probe)` until every body has its force. Where
/// threads help each other, each first has its zone `cut` into pieces.
pub fn distribute<F: Send, P: Send>(
    team: &Team,
    (balance, zones, cut): (Balance, &[usize], impl Fn(Range<usize>) -> Vec<Piece> + Sync),
    forces: &mut [F],
    probes: &mut [P],
    walk: impl Fn(Range<usize>, &mut [F], &mut P) -> Tally + Sync,
) -> Result<Vec<Work>> {
    let (threads, helps) = (team.threads(), balance.helps(team));
    let offers = Vec::from_iter((0..if helps { threads } else { 0 }).map(|_| {
        let (pieces, tickets, interactions) = Default::default();
        Offer { pieces, tickets, interactions }
    }));
    let parts = split_at_edges(forces, zones).zip(probes);
    let mut work = team.region_with(parts, |worker, (mut forces, probe)| {
        let (me, start, mut work) = (worker.index(), worker.now(), Work::default());
        let mut add = |first: usize, forces: &mut [F]| {
            let Tally { interactions, failed } = walk(first..first + forces.len(), forces, probe);
            work.failed = work.failed.into_iter().chain(failed).min();
            work.interactions += interactions;
            interactions
        };
        if helps {
            let pieces = cut(zones[me]..zones[me + 1]).into_iter();
            let pieces = pieces.map(|Piece { places, dearness }| {
                let own = forces.split_off_mut(..places.len()).expect("the pieces fill their zone");
                ((dearness, places.len()), (places.start, Mutex::new(own)))
            });
            let longest_first =
                pieces.sorted_by(|(a, _), (b, _)| b.0.total_cmp(&a.0).then(b.1.cmp(&a.1)));
            offers[me].pieces.get_or_init(|| longest_first.map(|(_, piece)| piece).collect());
            // Slow zones lie side by side, so their helpers come from all over the team.
            let helped = threads.min(HELPED);
            for offer in (0..helped).map(|turn| &offers[(me + turn * threads / helped) % threads]) {
                let pieces = offer.pieces.get().map_or(&[][..], Vec::as_slice);
                while let Some(taken) = offer.tickets.take(0, pieces.len(), |_| 1) {
                    let (first, forces) = &pieces[taken.start];
                    let forces = &mut forces.lock().expect("a piece is taken once");
                    offer.interactions.fetch_add(add(*first, forces), Relaxed);
                }
            }
        } else {
            add(zones[me], forces);
        }
        Work { time: worker.now() - start, ..work }
    })?;
    if !helps {
        return Ok(work);
    }
    // Each thread frees its own pieces, too.
    let by_zone = team.region_with(offers, |_, offer| offer.interactions.into_inner())?;
    if balance == Balance::CostZones {
        work.iter_mut().zip(by_zone).for_each(|(work, own)| work.interactions = own);
    }
    Ok(work)
}
