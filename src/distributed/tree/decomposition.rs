//! Domain decomposition for any tree: balancing the ranks' boxes, and the all-to-all exchange of
//! bodies and essential points.

use std::ops::Range;
use std::time::{Duration, Instant};

use bytemuck::Pod;
use itertools::Itertools;

use crate::Result;
use crate::affinity::Team;
use crate::data::{Buffer, concatenate, split_at_edges};
use crate::distributed::Ranks;
use crate::distributed::mapper::{Bisection, Sample};
use crate::kernels::tree::Balance;
use crate::kernels::tree::essential::{Essentials, Received, non_empty};

/// The most samples of a rank's bodies. Even from unsorted bodies, they give its load to about one
/// part in a hundred.
const SAMPLES: usize = 1 << 14;

/// What running across ranks added to one evaluation, on one rank.
#[derive(Clone, Copy, Debug, Default)]
pub struct Overhead {
    /// Sampling the costs and moving the planes.
    pub bisect: Duration,
    /// Sending bodies to their owners.
    pub migrate: Duration,
    /// Choosing and exchanging the essential points, and building their tree.
    pub essential: Duration,
    /// Waiting for the slowest rank's walk.
    pub wait: Duration,
    /// The bodies here.
    pub bodies: usize,
    /// The bodies that came here.
    pub migrated: usize,
    /// The points that came here.
    pub imported: usize,
}

/// Moves the bisection's planes to balance the ranks. This rank's `len` bodies are cut into runs,
/// and one body of each is sampled with the `cost` of its whole run.
pub fn rebalance(
    (ranks, team): (&Ranks, &Team),
    (bisection, balance): (&mut Bisection, Balance),
    len: usize,
    position: impl Fn(usize) -> [f64; 3] + Sync,
    cost: impl Fn(Range<usize>) -> u64 + Sync,
) -> Result<()> {
    let length = len.div_ceil(SAMPLES).max(1);
    let sample = |run: usize| {
        let places = run * length..len.min((run + 1) * length);
        let position = position(pick(run, &places));
        let weight = if balance == Balance::Static { places.len() as u64 } else { cost(places) };
        Sample { position, weight: weight as f64 }
    };
    let runs = len.div_ceil(length);
    let samples = team.region(|worker| worker.share(runs).map(sample).collect_vec())?;
    bisection.rebalance(ranks, &mut samples.concat());
    Ok(())
}

/// Picks one of the `places` of a run, by Fibonacci hashing, which falls in step with no pattern of
/// the input.
pub fn pick(run: usize, places: &Range<usize>) -> usize {
    places.start + ((run as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as usize % places.len()
}

/// An all-to-all: sends each rank what `make` gives for the items in `lists[thread][rank]`. The
/// team packs them.
pub fn exchange<S: Sync, T: Pod + Send + Sync>(
    ranks: &Ranks,
    team: &Team,
    lists: &[Vec<Vec<S>>],
    outgoing: &mut Buffer<T>,
    make: impl Fn(&S) -> T + Sync,
) -> Result<Vec<Vec<T>>> {
    let (mut all, mut edges) = (Vec::new(), vec![0]);
    for rank in 0..ranks.count() {
        let pieces = non_empty(lists.iter().map(|lists| &lists[rank]));
        edges.push(edges[rank] + pieces.iter().map(|piece| piece.len()).sum::<usize>());
        all.extend(pieces);
    }
    outgoing.reuse(team, edges[ranks.count()])?;
    concatenate(team, &all, outgoing, make)?;
    Ok(ranks.exchange(&split_at_edges(outgoing, &edges).collect_vec()))
}

/// Sends each rank its essentials, through the `outgoing` buffers.
pub fn exchange_essentials<T: Pod + Send + Sync>(
    ranks: &Ranks,
    team: &Team,
    Essentials { points, cells }: Essentials<T>,
    outgoing: &mut (Buffer<T>, Buffer<f64>),
) -> Result<Received<T>> {
    let points = exchange(ranks, team, &points, &mut outgoing.0, |&point| point)?;
    let cells = cells.map(|(cells, series)| {
        exchange(ranks, team, &cells, &mut outgoing.1, |&number| number)
            .map(|cells| (cells, series))
    });
    Ok(Received { points, cells: cells.transpose()? })
}

pub fn timed<T>(time: &mut Duration, work: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let result = work();
    *time += start.elapsed();
    result
}
