//! Divides the walk among the threads.

use std::cmp::Reverse;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock};
use std::time::Duration;

use itertools::Itertools;

use super::build::tree::Tree;
use super::state::{Force, Motion};
use super::walk::grouping::for_each_group;
use crate::Result;
use crate::affinity::{Team, share};
use crate::data::{release, split_at_edges};
use crate::kernels::shared::tickets::Tickets;

/// The zones that one thread will work on, its own first.
const HELPED: usize = 32;
/// A piece is this part of what is left of its zone, so that all finish together.
const PIECE_OF_REST: usize = 3;
/// The same in a zone that may well need help: one with dear groups, or with no costs yet.
const SMALL_PIECE_OF_REST: usize = 16;
/// A body that last cost this many times its zone's mean has walked again in `f64`, which takes far
/// longer than its interactions say. So its group is dear, and goes first.
const DEAR: u64 = 2;
/// The bodies of a zone whose costs are looked at. In a larger zone, no one group matters.
const SAMPLES: usize = 8192;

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
    /// The bodies and cells that acted on its bodies.
    pub interactions: u64,
    /// How long it took.
    pub time: Duration,
    /// The first of its bodies whose force is not finite.
    pub(super) failed: Option<usize>,
}

impl Balance {
    /// Where each thread's zone starts and the last ends.
    pub(super) fn zones(self, team: &Team, motions: &[Motion]) -> Result<Vec<usize>> {
        let (len, threads) = (motions.len(), team.threads());
        match self {
            Self::CostZones if len > 0 => cost_zones(team, motions),
            _ => Ok((0..=threads).map(|thread| share(len, threads, thread).start).collect()),
        }
    }

    /// Where threads take turns on a CPU, the first to run would do everyone's zone.
    pub(super) fn helps(self, team: &Team) -> bool {
        let helps = self == Self::Dynamic || (self == Self::CostZones && !team.is_oversubscribed());
        helps && team.threads() > 1
    }
}

/// A parallel prefix sum: each thread finds the cuts that fall within its share of the bodies.
fn cost_zones(team: &Team, motions: &[Motion]) -> Result<Vec<usize>> {
    let threads = team.threads();
    // Relaxed: the end of the region publishes them.
    let cuts = Vec::from_iter((0..=threads).map(|_| AtomicUsize::new(motions.len())));
    let cost = Motion::cost;
    let sums =
        team.region(|worker| motions[worker.share(motions.len())].iter().map(cost).sum::<u64>())?;
    team.region(|worker| {
        let total: u64 = sums.iter().sum();
        let mut before: u64 = sums[..worker.index()].iter().sum();
        let mine = before..before + sums[worker.index()];
        let goals =
            (0..threads).map(|zone| (u128::from(total) * zone as u128 / threads as u128) as u64);
        let mut place = worker.share(motions.len()).start;
        for (cut, goal) in cuts.iter().zip(goals).filter(|(_, goal)| mine.contains(goal)) {
            while before + cost(&motions[place]) <= goal {
                before += cost(&motions[place]);
                place += 1;
            }
            cut.store(place, Relaxed);
        }
    })?;
    Ok(cuts.into_iter().map(AtomicUsize::into_inner).collect())
}

/// Some places, and if they are dear, what they last cost.
pub type Piece = (Range<usize>, Option<u64>);

/// Cuts a zone between its groups, since a group that is cut is walked twice.
pub fn pieces(tree: Tree, motions: &[Motion], zone: Range<usize>) -> Vec<Piece> {
    let stride = zone.len().div_ceil(SAMPLES).max(1);
    let costs = |bodies: Range<usize>| motions[bodies].iter().step_by(stride).map(Motion::cost);
    let usual = costs(zone.clone()).sum::<u64>() / costs(zone.clone()).len().max(1) as u64;
    let is_even = usual > 1 && costs(zone.clone()).all(|cost| cost <= DEAR * usual);
    let parts = if is_even { PIECE_OF_REST } else { SMALL_PIECE_OF_REST };
    let mut pieces = Vec::<Piece>::new();
    for_each_group(tree, &zone, &mut |group| {
        let mine = group.start.max(zone.start)..group.end.min(zone.end);
        let is_dear =
            !is_even && stride == 1 && costs(mine.clone()).any(|cost| cost > DEAR * usual);
        let cost = is_dear.then(|| costs(mine.clone()).sum());
        let has_room = |piece: &Range<usize>| piece.len() < (zone.end - piece.start) / parts;
        match (pieces.last_mut(), cost) {
            _ if mine.is_empty() => {}
            (Some((last, None)), None) if has_room(last) => last.end = mine.end,
            _ => pieces.push((mine, cost)),
        }
    });
    pieces
}

pub type Cut<'a> = &'a (dyn Fn(Range<usize>) -> Vec<Piece> + Sync);

/// A zone that any thread can work on, once its owner has cut it.
#[derive(Default)]
struct Offer<'a> {
    /// The first place of each, and its forces.
    pieces: OnceLock<Vec<(usize, Mutex<&'a mut [Force]>)>>,
    tickets: Tickets,
}

/// Has the team call `walk(places, their forces, its probe)` until every body has its force. With a
/// way to `cut` the zones, threads help each other.
pub fn distribute<P: Send>(
    team: &Team,
    zones: &[usize],
    cut: Option<Cut>,
    forces: &mut [Force],
    probes: &mut [P],
    walk: impl Fn(Range<usize>, &mut [Force], &mut P) + Sync,
) -> Result<Vec<Work>> {
    let threads = team.threads();
    let offers = Vec::from_iter((0..threads).map(|_| Offer::default()));
    let parts = split_at_edges(forces, zones).zip(probes);
    let work = team.region_with(parts, |worker, (mut forces, probe)| {
        let (me, start, mut work) = (worker.index(), worker.now(), Work::default());
        let mut add = |first: usize, forces: &mut [Force]| {
            walk(first..first + forces.len(), forces, probe);
            for (place, force) in (first..).zip(&*forces) {
                work.interactions += force.interactions;
                if !force.acceleration.iter().sum::<f64>().is_finite() {
                    work.failed = Some(work.failed.map_or(place, |other| place.min(other)));
                }
            }
        };
        if let Some(cut) = cut {
            let pieces = cut(zones[me]..zones[me + 1]).into_iter().map(|(places, cost)| {
                let own = forces.split_off_mut(..places.len()).expect("the pieces fill their zone");
                (cost, (places.start, Mutex::new(own)))
            });
            let dear_first = pieces.sorted_by_key(|&(cost, _)| Reverse(cost));
            offers[me].pieces.get_or_init(|| dear_first.map(|(_, piece)| piece).collect());
            // Slow zones lie side by side, so their helpers come from all over the team.
            let helped = threads.min(HELPED);
            for offer in (0..helped).map(|turn| &offers[(me + turn * threads / helped) % threads]) {
                let pieces = offer.pieces.get().map_or(&[][..], Vec::as_slice);
                while let Some(taken) = offer.tickets.take(0, pieces.len(), |_| 1) {
                    let (first, forces) = &pieces[taken.start];
                    add(*first, &mut forces.lock().expect("a piece is taken once"));
                }
            }
        } else {
            add(zones[me], forces);
        }
        Work { time: worker.now() - start, ..work }
    })?;
    release(team, offers).map(|()| work)
}
