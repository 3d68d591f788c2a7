//! Runs a walk on the team. Each thread takes its own zone, and may then steal from other zones.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock};

use itertools::Itertools;

use super::balance::{Balance, Zones};
use super::build::octree::Tree;
use super::chunks::{Chunk, join};
use super::cost::Work;
use super::grouping::{GROUP_BODIES, Portion, places_of, portions};
use crate::Result;
use crate::affinity::{Placement, Team, touches};
use crate::data::{MemoryTracer, split_at_edges};
use crate::kernels::shared::tickets::Tickets;

/// The most zones that one thread takes work from: under its own L3 cache, and anywhere.
const MOST_VICTIMS: [usize; 2] = [16, 128];
/// Under series, no chunk splits a group of this size. Each part repeats the series of all the groups
/// that it splits.
const SERIES_BODIES: usize = 512;

/// One law's walk of a finished tree.
pub trait Traversal: Sync {
    /// What it computes for each body.
    type Output: Send;
    /// One thread's workspace.
    type Scratch: Default;

    fn has_series(&self) -> bool;

    /// Computes the `results` of the bodies of some consecutive `portions`.
    fn walk(
        &self,
        portions: &[Portion],
        results: &mut [Self::Output],
        scratch: &mut Self::Scratch,
        tracer: &mut impl MemoryTracer,
    ) -> Work;

    /// For each portion of a zone, a score above zero if its group may have to walk more than once.
    /// Such groups are scheduled first. An empty list means that there are none.
    fn rewalk_risks(&self, _zone: &[Portion], _has_costs: bool) -> Vec<f64> {
        Vec::new()
    }
}

/// A zone's chunks, which any thread can take. The zone's owner allocates it, on its own NUMA node.
struct ChunkQueue<'a, F> {
    portions: Vec<Portion>,
    /// The portions and the results of each chunk, the slowest chunk first.
    chunks: Vec<(Range<usize>, Mutex<&'a mut [F]>)>,
    tickets: Tickets,
    /// Relaxed: the end of the region publishes them.
    interactions: AtomicU64,
}

impl<'a, F> ChunkQueue<'a, F> {
    fn new(portions: Vec<Portion>, chunks: Vec<Chunk>, mut results: &'a mut [F]) -> Self {
        let chunks = chunks.into_iter().map(|chunk| {
            let len = places_of(&portions[chunk.portions.clone()]).len();
            let own = results.split_off_mut(..len).expect("the chunks fill their zone");
            ((chunk.risk, len), (chunk.portions, Mutex::new(own)))
        });
        let chunks = chunks.sorted_by(|(a, _), (b, _)| b.0.total_cmp(&a.0).then(b.1.cmp(&a.1)));
        let (chunks, (tickets, interactions)) =
            (chunks.map(|(_, chunk)| chunk).collect(), Default::default());
        Self { portions, chunks, tickets, interactions }
    }
}

/// The zones that a thread takes work from: its own, and then those that share its cache and much of
/// its walk. Slow zones lie side by side, so the rest are spread over the whole team.
fn victims(placement: &Placement, me: usize) -> impl Iterator<Item = usize> {
    let near = placement.cache_groups().iter().filter_map(move |group| {
        let at = group.binary_search(&me).ok()?;
        Some(group[at..].iter().chain(&group[..at]).copied().take(MOST_VICTIMS[0]))
    });
    let (threads, far) = (placement.threads(), placement.threads().min(MOST_VICTIMS[1]));
    near.flatten().chain((1..far).map(move |turn| (me + turn * threads / far) % threads))
}

/// Computes the result of every body, and returns each thread's work.
pub(super) fn run<W: Traversal>(
    team: &Team,
    (tree, zones): (Tree, &Zones),
    traversal: &W,
    (results, tracers): (&mut [W::Output], &mut [impl MemoryTracer]),
) -> Result<Vec<Work>> {
    let (threads, steals) = (team.threads(), zones.allow_stealing(team));
    let &Zones { balance, ref edges, has_costs, .. } = zones;
    let queues = Vec::from_iter((0..if steals { threads } else { 0 }).map(|_| OnceLock::new()));
    let most = if traversal.has_series() { SERIES_BODIES } else { GROUP_BODIES };
    let parts = split_at_edges(results, edges).zip(tracers);
    let mut work = team.region_with(parts, |worker, (results, tracer)| {
        let (me, start, mut work) = (worker.index(), worker.now(), Work::default());
        let (own, scratch) =
            (portions(tree, edges[me]..edges[me + 1], most), &mut W::Scratch::default());
        let mut add = |portions: &[Portion], results: &mut [W::Output]| {
            touches(|log| {
                log.read(&tree.points[places_of(portions)]);
                log.write(results);
            });
            let Work { interactions, failed, .. } =
                traversal.walk(portions, results, scratch, tracer);
            work.failed = work.failed.into_iter().chain(failed).min();
            work.interactions += interactions;
            interactions
        };
        if steals {
            let chunks = join(&own, &traversal.rewalk_risks(&own, has_costs), balance, has_costs);
            queues[me].get_or_init(|| Box::new(ChunkQueue::new(own, chunks, results)));
            for queue in victims(team.placement(), me).filter_map(|owner| queues[owner].get()) {
                let ChunkQueue { portions, chunks, tickets, interactions } = &**queue;
                while let Some(taken) = tickets.take(0, chunks.len(), |_| 1) {
                    let (chunk, results) = &chunks[taken.start];
                    let results = &mut results.lock().expect("a chunk is taken once");
                    interactions.fetch_add(add(&portions[chunk.clone()], results), Relaxed);
                }
            }
        } else {
            add(&own, results);
        }
        Work { time: worker.now() - start, ..work }
    })?;
    if !steals {
        return Ok(work);
    }
    // Each thread frees its own chunks, too.
    let by_zone = team.region_with(queues, |_, queue| {
        queue.get().map_or(0, |queue| queue.interactions.load(Relaxed))
    })?;
    if balance == Balance::CostZones {
        work.iter_mut().zip(by_zone).for_each(|(work, own)| work.interactions = own);
    }
    Ok(work)
}
