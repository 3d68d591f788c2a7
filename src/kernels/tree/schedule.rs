//! Runs a walk on the team. Each thread takes its own zone, and may then steal from other zones.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock};

use itertools::Itertools;

use super::balance::{Balance, Zones};
use super::build::octree::Tree;
use super::cost::Work;
use super::grouping::{Portion, places_of, portions};
use super::pieces::{Piece, join};
use crate::Result;
use crate::affinity::Team;
use crate::data::{Probe, split_at_edges};
use crate::kernels::shared::tickets::Tickets;

/// The most zones that one thread takes work from, its own included.
const MOST_VICTIMS: usize = 128;

/// One law's walk of a finished tree.
pub trait Traversal: Sync {
    /// What it computes for each body.
    type Output: Send;
    /// One thread's workspace.
    type Scratch: Default;

    /// Computes the `results` of the bodies of some consecutive `portions`.
    fn walk(
        &self,
        portions: &[Portion],
        results: &mut [Self::Output],
        scratch: &mut Self::Scratch,
        probe: &mut impl Probe,
    ) -> Tally;

    /// For each portion of a zone, a score above zero if its group may have to walk more than once.
    /// Such groups are scheduled first. An empty list means that there are none.
    fn rewalk_risks(&self, _zone: &[Portion], _has_costs: bool) -> Vec<f64> {
        Vec::new()
    }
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

/// Computes the result of every body, and returns each thread's work.
pub(super) fn run<W: Traversal>(
    team: &Team,
    (tree, zones): (Tree, &Zones),
    traversal: &W,
    (forces, probes): (&mut [W::Output], &mut [impl Probe]),
) -> Result<Vec<Work>> {
    let (threads, helps) = (team.threads(), zones.allow_stealing(team));
    let &Zones { balance, ref edges, has_costs, .. } = zones;
    let offers = Vec::from_iter((0..if helps { threads } else { 0 }).map(|_| OnceLock::new()));
    let parts = split_at_edges(forces, edges).zip(probes);
    let mut work = team.region_with(parts, |worker, (forces, probe)| {
        let (me, start, mut work) = (worker.index(), worker.now(), Work::default());
        let (own, room) = (portions(tree, edges[me]..edges[me + 1]), &mut W::Scratch::default());
        let mut add = |portions: &[Portion], forces: &mut [W::Output]| {
            let Tally { interactions, failed } = traversal.walk(portions, forces, room, probe);
            work.failed = work.failed.into_iter().chain(failed).min();
            work.interactions += interactions;
            interactions
        };
        if helps {
            let pieces = join(&own, &traversal.rewalk_risks(&own, has_costs), balance, has_costs);
            offers[me].get_or_init(|| Box::new(Offer::new(own, pieces, forces)));
            // Slow zones lie side by side, so their helpers come from all over the team.
            let helped = threads.min(MOST_VICTIMS);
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
