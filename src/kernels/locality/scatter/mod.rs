//! Adds three values from each end of each edge of a mesh to its node.
//!
//! Each thread owns a range of nodes and holds the ends that meet them, in the order of the edges.
//! So no two threads write to one node, and no value is added twice.

#[cfg(test)]
mod tests;

use std::time::Duration;

use itertools::izip;

use crate::Result;
use crate::affinity::{Team, share};
use crate::data::memory::{Census, Owners};
use crate::data::{Buffer, Mesh, Probe, split_at_edges, split_mut};
use crate::error::require;
use crate::kernels::shared::cache::Pass;
use crate::kernels::shared::ordering::{
    ComputationOrder, Curve, DataOrder, Order, PairOrder, Strategy, deal,
};
use crate::simd::{Cpu, Isa, Task};

/// Both ends of every edge have 32-bit numbers.
const MAX_EDGES: usize = i32::MAX as usize;
/// How many ends ahead a sum is prefetched.
const AHEAD: usize = 64;

pub struct Scatter {
    isa: Isa,
    /// Where each node of the input lies; `None` if they have not moved.
    places: Option<Order>,
    sums: Buffer<[f64; 3]>,
    /// For each end, its node's place in its owner's range, and its values.
    targets: Buffer<u32>,
    values: Buffer<[f64; 3]>,
    /// Where each thread's ends start, and the last thread's end.
    cuts: Vec<usize>,
    reordering: Duration,
}

impl Scatter {
    /// `values(edge, side)` is what goes to the node `mesh.edges[edge][side]`.
    pub fn new(
        team: &Team,
        mesh: &Mesh,
        strategy: Strategy,
        isa: Isa,
        values: &(dyn Fn(usize, usize) -> [f64; 3] + Sync),
    ) -> Result<Self> {
        let (edges, threads) = (mesh.edges.len(), team.threads());
        require!(edges <= MAX_EDGES, "a mesh has at most {MAX_EDGES} edges, not {edges}");
        let start = team.now();
        let (places, sequence) = team.lead(|| orders(team, mesh, strategy))?;
        let reordering = team.now() - start;

        let place_of = |end: u32| at(&places, mesh.edges.as_flattened()[end as usize] as usize);
        let firsts: Vec<_> =
            (1..threads).map(|thread| share(mesh.nodes, threads, thread).start).collect();
        let owner = |end| firsts.partition_point(|&first| first <= place_of(end));
        let mut ends =
            Buffer::from_fn(team, 2 * edges, |end| (2 * at(&sequence, end / 2) + end % 2) as u32)?;
        let scratch = &mut Buffer::in_shares(team, 2 * edges)?;
        let cuts = deal(team, &mut ends, scratch, |ends| ends.map(owner), |_| ())?;

        let owners = Owners::between(&cuts);
        let (mut targets, mut stored) = (
            Buffer::in_runs(team, 2 * edges, &owners)?,
            Buffer::in_runs(team, 2 * edges, &owners)?,
        );
        let parts = split_at_edges(&mut targets, &cuts).zip(split_at_edges(&mut stored, &cuts));
        team.region_with(parts, |worker, (targets, stored)| {
            let first = worker.share(mesh.nodes).start;
            for (target, stored, &end) in izip!(targets, stored, &ends[cuts[worker.index()]..]) {
                *target = (place_of(end) - first) as u32;
                *stored = values(end as usize / 2, end as usize % 2);
            }
        })?;
        Ok(Self {
            isa,
            places,
            sums: Buffer::from_fn(team, mesh.nodes, |_| [0.0; 3])?,
            targets,
            values: stored,
            cuts,
            reordering,
        })
    }

    /// Computes the sums from zero, `sweeps` times, with a barrier between as a solver would have.
    pub fn sweep<P: Probe>(&mut self, team: &Team, sweeps: usize, probes: &mut [P]) -> Result<()> {
        let parts = split_mut(&mut self.sums, team.threads(), 1).zip(probes);
        team.region_with(parts, |worker, (sums, probe)| {
            let ends = self.cuts[worker.index()]..self.cuts[worker.index() + 1];
            for sweep in 0..sweeps {
                if sweep > 0 {
                    worker.barrier();
                }
                worker.phase("sweep");
                let (targets, values) = (&self.targets[ends.clone()], &self.values[ends.clone()]);
                self.isa.run(Sweep { sums, targets, values, probe });
            }
        })?;
        Ok(())
    }

    pub fn list_pages(&self, census: &mut Census) {
        let owners = Owners::between(&self.cuts);
        census.shares(&self.sums);
        census.runs(&self.targets, &owners);
        census.runs(&self.values, &owners);
    }

    /// The sum at a node of the input.
    #[inline]
    pub fn sum(&self, node: usize) -> [f64; 3] {
        self.sums[at(&self.places, node)]
    }

    /// How long it took to find the two orders.
    pub fn reordering(&self) -> Duration {
        self.reordering
    }
}

impl Pass for Scatter {
    fn pass<P: Probe>(&mut self, team: &Team, probes: &mut [P]) -> Result<()> {
        self.sweep(team, 1, probes)
    }
}

struct Sweep<'a, P> {
    sums: &'a mut [[f64; 3]],
    targets: &'a [u32],
    values: &'a [[f64; 3]],
    probe: &'a mut P,
}

impl<P: Probe> Task for Sweep<'_, P> {
    type Output = ();

    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) {
        let Self { sums, targets, values, probe } = self;
        for sum in sums.iter_mut() {
            probe.touch(sum);
            *sum = [0.0; 3];
        }
        for (end, (target, values)) in targets.iter().zip(values).enumerate() {
            if let Some(&later) = targets.get(end + AHEAD) {
                cpu.prefetch(sums.as_ptr().wrapping_add(later as usize));
            }
            let sum = &mut sums[*target as usize];
            probe.touch(target);
            probe.touch(values);
            probe.touch(sum);
            *sum = [0, 1, 2].map(|axis| sum[axis] + values[axis]);
        }
    }
}

/// The item at `index` of an order, where `None` leaves all as it is.
#[inline]
fn at(order: &Option<Order>, index: usize) -> usize {
    order.as_ref().map_or(index, |order| order.items()[index] as usize)
}

/// The place of each node, and the edge at each turn.
fn orders(team: &Team, mesh: &Mesh, strategy: Strategy) -> Result<(Option<Order>, Option<Order>)> {
    let Mesh { nodes, edges, positions } = mesh;
    require!(positions.is_some() || !strategy.needs_positions(), "this order needs coordinates");
    let positions = positions.as_deref().unwrap_or_default();
    let along =
        |curve| Order::along_curve(team, curve, *nodes, |node| positions[node])?.inverse(team);
    let sorted = |order: PairOrder, places: &Option<Order>| {
        let key = |edge: usize| order.key(edges[edge].map(|node| at(places, node as usize) as u32));
        Order::by_key(team, edges.len(), &key)
    };

    let (mut hilbert, mut sequence) = (None, None);
    if strategy.computation == ComputationOrder::Hilbert {
        hilbert = Some(along(Curve::Hilbert)?);
        sequence = Some(sorted(PairOrder::Lexicographic, &hilbert)?);
    }
    let places = match strategy.data {
        DataOrder::None => None,
        DataOrder::Random(seed) => Some(Order::random(team, *nodes, seed)?),
        DataOrder::FirstTouch => {
            let edges = Buffer::from_fn(team, edges.len(), |turn| edges[at(&sequence, turn)])?;
            Some(Order::first_touch(team, *nodes, &edges)?.inverse(team)?)
        }
        DataOrder::Curve(Curve::Hilbert) if hilbert.is_some() => hilbert,
        DataOrder::Curve(curve) => Some(along(curve)?),
        DataOrder::ReverseCuthillMckee => {
            Some(Order::reverse_cuthill_mckee(team, *nodes, edges)?.inverse(team)?)
        }
    };
    if let ComputationOrder::Sorted(order) = strategy.computation {
        sequence = Some(sorted(order, &places)?);
    }
    Ok((places, sequence))
}
