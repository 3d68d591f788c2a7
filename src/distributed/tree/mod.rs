//! A Barnes-Hut tree for any [`Law`] by which sources act at a distance.
//!
//! The program says how sources make a cluster, when a cluster is good enough, and how each acts.
//! [`Tree`] sorts the sources, shares them among ranks and threads, and runs the law on vectors.
//! `examples/coulomb.rs` is a whole program.

pub(crate) mod decomposition;
#[cfg(test)]
mod tests;

use itertools::{Itertools, izip};

use super::Job;
use super::mapper::Bisection;
use crate::affinity::share;
use crate::data::memory::Census;
use crate::data::{Buffer, concatenate, edges_of, split_at_edges, split_mut};
use crate::error::require;
use crate::kernels::tree::essential::non_empty;
use crate::kernels::tree::program::{Cluster, Direct, Found, Pair, Part};
pub use crate::kernels::tree::program::{Law, VectorPotential};
pub use crate::kernels::tree::{Balance, Precision};
use crate::kernels::tree::{Cost, LARGEST_VALUE, is_usable};
use crate::{Error, Result};
use decomposition::{Overhead, exchange, exchange_essentials, pick, rebalance, timed};

/// The workspace of a tree under the law `L`, with the costs of the last evaluation for balancing
/// the next.
pub struct Tree<L: Law<N>, const N: usize> {
    balance: Balance,
    /// The threads and the ranks that it is laid out for.
    layout: [usize; 2],
    part: Part<L, N>,
    bisection: Bisection,
    /// For each source that the last evaluation was given.
    found: Buffer<Found<N>>,
    effects: Buffer<[f64; N]>,
    buffers: Buffers<L, N>,
    pub(crate) cost: (Cost, Overhead),
}

/// The send and receive buffers. Sources travel with their costs.
struct Buffers<L: Law<N>, const N: usize> {
    outgoing: Buffer<Pair<L::Source, u64>>,
    sources: Buffer<L::Source>,
    costs: Buffer<u64>,
    essentials: (Buffer<Cluster<L::Summary>>, Buffer<f64>),
}

impl<L: Law<N>, const N: usize> Tree<L, N> {
    /// An empty tree, whose work will be shared out by `balance`.
    pub fn new(job: &Job, balance: Balance) -> Result<Self> {
        Ok(Self {
            balance,
            layout: [job.team.threads(), job.ranks.count()],
            part: Part::new(job.team)?,
            bisection: Bisection::new(job.ranks.count()),
            found: Buffer::zeroed(0)?,
            effects: Buffer::zeroed(0)?,
            buffers: Buffers {
                outgoing: Buffer::zeroed(0)?,
                sources: Buffer::zeroed(0)?,
                costs: Buffer::zeroed(0)?,
                essentials: (Buffer::zeroed(0)?, Buffer::zeroed(0)?),
            },
            cost: Default::default(),
        })
    }

    /// The effect of all ranks' sources at the target of each of this rank's, in their order.
    ///
    /// A rank may hold any of the sources, or none. Their number may change between calls; cost
    /// zones work best if their order does not. The bits do not depend on the number of threads.
    pub fn evaluate(&mut self, job: &Job, law: &L, sources: &[L::Source]) -> Result<&[[f64; N]]> {
        let [threads, ranks] = self.layout;
        require!(
            self.layout == [job.team.threads(), job.ranks.count()],
            "the tree is laid out for {threads} threads on each of {ranks} ranks"
        );
        job.lead(|job| {
            job.agree(check(job, law, sources))?;
            self.cost = if ranks == 1 {
                self.alone(job, law, sources)?
            } else {
                self.shared(job, law, sources)?
            };
            let found = &self.found[..];
            self.effects.refill(job.team, found.len(), |index| found[index].0)
        })?;
        Ok(&self.effects)
    }

    /// Starts again without costs or planes.
    pub(crate) fn forget(&mut self, job: &Job) -> Result<()> {
        self.bisection = Bisection::new(job.ranks.count());
        self.found.reuse(job.team, 0)
    }

    /// Those of the last evaluation.
    pub(crate) fn effects(&self) -> &[[f64; N]] {
        &self.effects
    }

    pub(crate) fn list_pages(&self, census: &mut Census) {
        self.part.list_pages(census);
        census.shares(&self.found);
        census.shares(&self.effects);
    }

    fn alone(&mut self, job: &Job, law: &L, sources: &[L::Source]) -> Result<(Cost, Overhead)> {
        self.part.build(job.team, law, sources, costs(&self.found, sources.len()))?;
        let cost = self.walk(job, law)?;
        Ok((cost, Overhead { bodies: sources.len(), ..Overhead::default() }))
    }

    /// Each source is sent to the rank that owns its position, and its effect is sent back.
    fn shared(&mut self, job: &Job, law: &L, sources: &[L::Source]) -> Result<(Cost, Overhead)> {
        let Job { team, ranks, .. } = job;
        let (Self { balance, bisection, part, found, buffers, .. }, mut overhead) =
            (&mut *self, Overhead::default());
        let (cost, position) = (costs(found, sources.len()), |index| law.position(&sources[index]));
        timed(&mut overhead.bisect, || {
            rebalance((ranks, team), (bisection, *balance), sources.len(), position, |run| {
                run.map(&cost).sum()
            })
        })?;
        let (sent, arrivals) = timed(&mut overhead.migrate, || -> Result<_> {
            let count = ranks.count();
            let sent = team.region(|worker| {
                let mut by_owner = vec![Vec::new(); count];
                worker
                    .share(sources.len())
                    .for_each(|index| by_owner[bisection.owner(position(index))].push(index));
                by_owner
            })?;
            let arrivals = exchange(ranks, team, &sent, &mut buffers.outgoing, |&index| {
                Pair(sources[index], cost(index))
            })?;
            let edges = edges_of(arrivals.iter().map(Vec::len));
            buffers.sources.reuse(team, edges[count])?;
            buffers.costs.reuse(team, edges[count])?;
            concatenate(team, &non_empty(&arrivals), &mut buffers.sources, |arrival| arrival.0)?;
            concatenate(team, &non_empty(&arrivals), &mut buffers.costs, |arrival| arrival.1)?;
            Ok((sent, edges))
        })?;
        drop(cost);
        overhead.bodies = buffers.sources.len();
        overhead.migrated = overhead.bodies - (arrivals[ranks.rank() + 1] - arrivals[ranks.rank()]);

        let (held, costs) = (&buffers.sources[..], &buffers.costs[..]);
        team.lead(|| part.build(team, law, held, |index| costs[index]))?;
        overhead.imported = timed(&mut overhead.essential, || -> Result<_> {
            let subdomains = ranks.all_gather(part.subdomain(team, law)?);
            let parts = (&subdomains[..], ranks.rank());
            let exports = team.lead(|| part.export(team, (law, job.isa), parts))?;
            let imports = exchange_essentials(ranks, team, exports, &mut buffers.essentials)?;
            team.lead(|| part.import(team, law, &imports))?;
            Ok(imports.count())
        })?;
        let cost = self.walk(job, law);
        let cost = timed(&mut overhead.wait, || job.agree(cost))?;
        timed(&mut overhead.migrate, || self.send_back(job, &arrivals, &sent, sources.len()))?;
        Ok((cost, overhead))
    }

    fn walk(&mut self, &Job { team, isa, .. }: &Job, law: &L) -> Result<Cost> {
        team.lead(|| {
            let cost = self.part.walk(team, law, isa, self.balance)?;
            self.part.results(team, &mut self.found).map(|()| cost)
        })
    }

    /// Returns each result to the rank that sent its source. `arrivals` has where each rank's
    /// sources start among those here, and `sent[thread][rank]` the indices that went out, of this
    /// rank's `len` sources.
    fn send_back(
        &mut self,
        Job { team, ranks, .. }: &Job,
        arrivals: &[usize],
        sent: &[Vec<Vec<usize>>],
        len: usize,
    ) -> Result<()> {
        let returned = ranks.exchange(&split_at_edges(&mut self.found, arrivals).collect_vec());
        let starts =
            (0..ranks.count()).map(|rank| edges_of(sent.iter().map(|lists| lists[rank].len())));
        let starts = starts.collect_vec();
        self.found.reuse(team, len)?;
        team.region_with(split_mut(&mut self.found, team.threads(), 1), |worker, found| {
            let (thread, first) = (worker.index(), worker.share(len).start);
            for (indices, returned, starts) in izip!(&sent[thread], &returned, &starts) {
                izip!(indices, &returned[starts[thread]..])
                    .for_each(|(index, &value)| found[index - first] = value);
            }
        })?;
        Ok(())
    }
}

/// The exact effects at `count` targets spread over all ranks' sources, or at all if there are fewer.
/// Every rank gets the same. A law can take from them the scale of the errors that it allows.
pub fn sample<L: Law<N>, const N: usize>(
    job: &Job,
    law: &L,
    sources: &[L::Source],
    count: usize,
) -> Result<Vec<[f64; N]>> {
    let (Job { team, ranks, isa }, (mine, all)) = (job, job.ranks.global_range(sources.len()));
    let count = count.min(all);
    let picks = (0..count)
        .map(|run| pick(run, &share(all, count, run)))
        .filter(|index| mine.contains(index));
    let own = picks.map(|index| law.target(&sources[index - mine.start])).collect_vec();
    let positions = &ranks.all_gather_slices(&own).concat()[..];
    let parts = team.region(|worker| {
        isa.run(Direct { law, sources: &sources[worker.share(sources.len())], positions })
    })?;
    Ok(ranks.sum_lists(&parts))
}

/// The cost of each of `len` sources: that of the source at the same relative position in the
/// `last` evaluation.
fn costs<const N: usize>(last: &[Found<N>], len: usize) -> impl Fn(usize) -> u64 + Sync {
    let scale = last.len() as f64 / len as f64;
    move |index| last.get((index as f64 * scale) as usize).map_or(1, |found| found.1.max(1))
}

fn check<L: Law<N>, const N: usize>(job: &Job, law: &L, sources: &[L::Source]) -> Result<()> {
    let is_faulty = |&index: &usize| {
        let (source, weight) = (&sources[index], law.weight(&sources[index]));
        !(weight >= 0.0
            && [law.position(source), law.target(source), [weight; 3]].into_iter().all(is_usable))
    };
    let faults = job.team.region(|worker| worker.share(sources.len()).find(is_faulty))?;
    faults.into_iter().flatten().next().map_or(Ok(()), |index| {
        Err(Error::Input(format!(
            "source {} has a negative weight, or a value that is not finite or beyond {LARGEST_VALUE:e}",
            index + 1
        )))
    })
}
