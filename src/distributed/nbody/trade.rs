//! What the ranks trade before a walk: planes, bodies and essential points.

use anyhow::Result;
use bytemuck::Pod;
use itertools::Itertools;

use super::System;
use crate::affinity::Team;
use crate::data::{Buffer, concatenate, split_at_edges};
use crate::distributed::Ranks;
use crate::distributed::mapper::Sample;
use crate::kernels::nbody::{Balance, Walk};

/// On each rank. Even from unsorted bodies, these give its load to about one part in a hundred.
const SAMPLES: usize = 1 << 14;

impl System {
    /// One body of each run along the curve stands for the cost of the run.
    pub(super) fn rebalance(&mut self, team: &Team) -> Result<()> {
        let (local, len) = (&self.local, self.local.len());
        let length = len.div_ceil(SAMPLES).max(1);
        let sample = |run: usize| {
            let places = run * length..len.min((run + 1) * length);
            // The golden ratio's multiples fall in step with no pattern of the input.
            let pick = (run as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
            let position = local.position(places.start + pick as usize % places.len());
            let weight = match local.settings().balance {
                Balance::Static => places.len() as f64,
                _ => local.cost(places) as f64,
            };
            Sample { position, weight }
        };
        let runs = len.div_ceil(length);
        let samples = team.region(|worker| worker.share(runs).map(sample).collect_vec())?;
        self.bisection.rebalance(&self.ranks, &mut samples.concat());
        Ok(())
    }

    /// Sends each body to the owner of its position, and counts those that arrive.
    pub(super) fn migrate(&mut self, team: &Team) -> Result<usize> {
        let (local, bisection) = (&self.local, &self.bisection);
        let (rank, count) = (self.ranks.rank(), self.ranks.count());
        let found = team.region(|worker| {
            let (mut leaving, mut by_owner) = (Vec::new(), vec![Vec::new(); count]);
            for place in worker.share(local.len()) {
                let owner = bisection.owner(local.position(place));
                if owner != rank {
                    leaving.push(place as u32);
                    by_owner[owner].push(place as u32);
                }
            }
            (leaving, by_owner)
        })?;
        let (leaving, by_owner): (Vec<_>, Vec<_>) = found.into_iter().unzip();
        let migrant = |&place: &u32| local.migrant(place as usize);
        let arrivals = exchange(&self.ranks, team, &by_owner, &mut self.migrants, migrant)?;
        self.local.replace(team, &leaving.concat(), &pieces(&arrivals))?;
        Ok(arrivals.iter().map(Vec::len).sum())
    }

    /// Trades the points that a `walk` at `theta` can need, and counts those that arrive.
    pub(super) fn import(&mut self, team: &Team, walk: Walk, theta: f64) -> Result<usize> {
        let (outlines, rank) = (&self.outlines, self.ranks.rank());
        let exports = self.local.essential_points(team, (outlines, rank), (walk, theta))?;
        let imports = exchange(&self.ranks, team, &exports, &mut self.points, |&point| point)?;
        team.lead(|| self.local.import(team, &pieces(&imports), &outlines[rank]))?;
        Ok(imports.iter().map(Vec::len).sum())
    }

    /// After a walk, how often θ must be halved for imports that suit the accelerations found. Each
    /// halving makes their error at least four times smaller.
    pub(super) fn refinements_needed(&self, team: &Team) -> Result<i32> {
        /// How far the pull that senders go by may exceed an acceleration: in the RMS, and at worst.
        const BEARABLE: [f64; 2] = [3.0, 200.0];
        let all = self.ranks.all_gather(self.local.cancellation(team, &self.outlines)?);
        let rms = (all.iter().map(|part| part[0]).sum::<f64>() / self.count as f64).sqrt();
        let worst = all.iter().map(|part| part[1]).fold(0.0, f64::max);
        Ok((rms / BEARABLE[0]).max(worst / BEARABLE[1]).log(4.0).ceil() as i32)
    }
}

/// Sends each rank what `make` gives for the items in `lists[thread][rank]`. The team packs them.
fn exchange<S: Sync, T: Pod + Send + Sync>(
    ranks: &Ranks,
    team: &Team,
    lists: &[Vec<Vec<S>>],
    outgoing: &mut Buffer<T>,
    make: impl Fn(&S) -> T + Sync,
) -> Result<Vec<Vec<T>>> {
    let (mut all, mut edges) = (Vec::new(), vec![0]);
    for rank in 0..ranks.count() {
        let pieces = pieces(lists.iter().map(|lists| &lists[rank]));
        edges.push(edges[rank] + pieces.iter().map(|piece| piece.len()).sum::<usize>());
        all.extend(pieces);
    }
    outgoing.reuse(team, edges[ranks.count()])?;
    concatenate(team, &all, outgoing, make)?;
    Ok(ranks.exchange(&split_at_edges(outgoing, &edges).collect_vec()))
}

/// The lists that hold something. Every thread steps over those before its share.
fn pieces<'a, T: 'a>(lists: impl IntoIterator<Item = &'a Vec<T>>) -> Vec<&'a [T]> {
    lists.into_iter().map(Vec::as_slice).filter(|piece| !piece.is_empty()).collect()
}
