//! Divides the walk among the threads.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock};
use std::time::Duration;

use itertools::Itertools;

use super::build::octree::Tree;
use super::grouping::{Portion, places_of, portions};
use super::pieces::Piece;
use crate::Result;
use crate::affinity::{Team, share};
use crate::data::{edges_of, split_at_edges};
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

/// A zone that any thread can work on. Its owner makes it, in its own memory.
struct Offer<'a, F> {
    portions: Vec<Portion>,
    /// The longest first: the portions of each, and its forces.
    pieces: Vec<(Range<usize>, Mutex<&'a mut [F]>)>,
    tickets: Tickets,
    /// Relaxed: the end of the region publishes them.
    interactions: AtomicU64,
}

impl<'a, F> Offer<'a, F> {
    fn new(portions: Vec<Portion>, pieces: Vec<Piece>, mut forces: &'a mut [F]) -> Self {
        let pieces = pieces.into_iter().map(|piece| {
            let len = places_of(&portions[piece.portions.clone()]).len();
            let own = forces.split_off_mut(..len).expect("the pieces fill their zone");
            ((piece.dearness, len), (piece.portions, Mutex::new(own)))
        });
        let pieces = pieces.sorted_by(|(a, _), (b, _)| b.0.total_cmp(&a.0).then(b.1.cmp(&a.1)));
        let (pieces, (tickets, interactions)) =
            (pieces.map(|(_, piece)| piece).collect(), Default::default());
        Self { portions, pieces, tickets, interactions }
    }
}

/// Has the team call `walk(portions, their forces, its room, its probe)` until every body has its
/// force. Where threads help each other, each first has its zone `cut` into pieces.
pub fn distribute<F: Send, R: Default, P: Send>(
    team: &Team,
    (balance, tree, zones): (Balance, Tree, &[usize]),
    cut: impl Fn(&[Portion]) -> Vec<Piece> + Sync,
    (forces, probes): (&mut [F], &mut [P]),
    walk: impl Fn(&[Portion], &mut [F], &mut R, &mut P) -> Tally + Sync,
) -> Result<Vec<Work>> {
    let (threads, helps) = (team.threads(), balance.helps(team));
    let offers = Vec::from_iter((0..if helps { threads } else { 0 }).map(|_| OnceLock::new()));
    let parts = split_at_edges(forces, zones).zip(probes);
    let mut work = team.region_with(parts, |worker, (forces, probe)| {
        let (me, start, mut work) = (worker.index(), worker.now(), Work::default());
        let (own, room) = (portions(tree, zones[me]..zones[me + 1]), &mut R::default());
        let mut add = |portions: &[Portion], forces: &mut [F]| {
            let Tally { interactions, failed } = walk(portions, forces, room, probe);
            work.failed = work.failed.into_iter().chain(failed).min();
            work.interactions += interactions;
            interactions
        };
        if helps {
            let pieces = cut(&own);
            offers[me].get_or_init(|| Box::new(Offer::new(own, pieces, forces)));
            // Slow zones lie side by side, so their helpers come from all over the team.
            let helped = threads.min(HELPED);
            let owners = (0..helped).map(|turn| (me + turn * threads / helped) % threads);
            for offer in owners.filter_map(|owner| offers[owner].get()) {
                let Offer { portions, pieces, tickets, interactions } = &**offer;
                while let Some(taken) = tickets.take(0, pieces.len(), |_| 1) {
                    let (piece, forces) = &pieces[taken.start];
                    let forces = &mut forces.lock().expect("a piece is taken once");
                    interactions.fetch_add(add(&portions[piece.clone()], forces), Relaxed);
                }
            }
        } else {
            add(&own, forces);
        }
        Work { time: worker.now() - start, ..work }
    })?;
    if !helps {
        return Ok(work);
    }
    // Each thread frees its own pieces, too.
    let by_zone = team.region_with(offers, |_, offer| {
        offer.get().map_or(0, |offer| offer.interactions.load(Relaxed))
    })?;
    if balance == Balance::CostZones {
        work.iter_mut().zip(by_zone).for_each(|(work, own)| work.interactions = own);
    }
    Ok(work)
}
