//! Adds three values from each end of each edge of a mesh to its node.
//!
//! The values belong to the ends, so a thread holds just those that meet its nodes.

#[cfg(test)]
mod tests;

use itertools::izip;

use crate::Result;
use crate::affinity::Team;
use crate::data::memory::{Census, Owners};
use crate::data::{Buffer, MemoryTracer, Mesh, split_at_edges, split_mut};
use crate::kernels::cache::Pass;
use crate::kernels::mesh::layout::Layout;
use crate::kernels::ordering::Strategy;
use crate::simd::{Cpu, Isa, Task};

/// How many ends ahead a sum is prefetched.
const AHEAD: usize = 64;

pub struct Scatter {
    isa: Isa,
    pub layout: Layout,
    /// By place.
    pub sums: Buffer<[f64; 3]>,
    /// For each end, its node's place in its owner's range, and its values.
    targets: Buffer<u32>,
    values: Buffer<[f64; 3]>,
    /// Where each thread's ends start, and the last thread's end.
    cuts: Vec<usize>,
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
        let (edges, (layout, ends)) = (mesh.edges.len(), Layout::new(team, mesh, strategy)?);
        let (owners, cuts) = (Owners::between(&ends.cuts), ends.cuts.clone());
        let (mut targets, mut stored) = (
            Buffer::in_runs(team, 2 * edges, &owners)?,
            Buffer::in_runs(team, 2 * edges, &owners)?,
        );
        let parts = split_at_edges(&mut targets, &cuts).zip(split_at_edges(&mut stored, &cuts));
        team.region_with(parts, |worker, (targets, stored)| {
            let first = worker.share(mesh.nodes).start;
            for (target, stored, &end) in izip!(targets, stored, ends.of(worker.index())) {
                *target = (layout.place_of_end(mesh, end) - first) as u32;
                *stored = values(end as usize / 2, end as usize % 2);
            }
        })?;
        Ok(Self {
            isa,
            layout,
            sums: Buffer::from_fn(team, mesh.nodes, |_| [0.0; 3])?,
            targets,
            values: stored,
            cuts,
        })
    }

    /// Computes the sums from zero, `sweeps` times, with a barrier between as a solver would have.
    pub fn sweep<P: MemoryTracer>(
        &mut self,
        team: &Team,
        sweeps: usize,
        tracers: &mut [P],
    ) -> Result<()> {
        let parts = split_mut(&mut self.sums, team.threads(), 1).zip(tracers);
        team.region_with(parts, |worker, (sums, tracer)| {
            let ends = self.cuts[worker.index()]..self.cuts[worker.index() + 1];
            for sweep in 0..sweeps {
                if sweep > 0 {
                    worker.barrier();
                }
                worker.phase("sweep");
                let (targets, values) = (&self.targets[ends.clone()], &self.values[ends.clone()]);
                self.isa.run(Sweep { sums, targets, values, tracer });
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
        self.sums[self.layout.place(node)]
    }
}

impl Pass for Scatter {
    fn pass<P: MemoryTracer>(&mut self, team: &Team, tracers: &mut [P]) -> Result<()> {
        self.sweep(team, 1, tracers)
    }
}

struct Sweep<'a, P> {
    sums: &'a mut [[f64; 3]],
    targets: &'a [u32],
    values: &'a [[f64; 3]],
    tracer: &'a mut P,
}

impl<P: MemoryTracer> Task for Sweep<'_, P> {
    type Output = ();

    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) {
        let Self { sums, targets, values, tracer } = self;
        for sum in sums.iter_mut() {
            tracer.touch(sum);
            *sum = [0.0; 3];
        }
        for (end, (target, values)) in targets.iter().zip(values).enumerate() {
            if let Some(&later) = targets.get(end + AHEAD) {
                cpu.prefetch(sums.as_ptr().wrapping_add(later as usize));
            }
            let sum = &mut sums[*target as usize];
            tracer.touch(target);
            tracer.touch(values);
            tracer.touch(sum);
            *sum = [0, 1, 2].map(|axis| sum[axis] + values[axis]);
        }
    }
}
