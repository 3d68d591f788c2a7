//! A group's interaction list. It gathers sources into batches, and hands each full one to the SIMD
//! kernel.

use super::frame::Frame;
use super::interact::{Interact, Mode, Targets};
use super::pending::GroupTargets;
use crate::data::MemoryTracer;
use crate::kernels::shared::ranges::steps;
use crate::kernels::tree::build::block::{BLOCK, PointBlock, vectors};
use crate::kernels::tree::build::octree::{LEAF_BODIES, Tree};
use crate::simd::{Cpu, Real};

/// A batch stays in L1, and keeps `f32` sums short.
const BATCH: usize = 512;
/// Below this θ, the error of an estimated square root would show.
const APPROXIMATE_THETA: f64 = 0.45;

/// The sources outside a group's padded box, and those inside. Both are empty between groups.
pub struct Batches<T> {
    far: Batch<T>,
    near: Batch<T>,
}

struct Batch<T> {
    /// The x, y, z and masses, in the group's frame.
    rows: [[T; BATCH]; 4],
    len: usize,
    mode: Mode,
}

impl<T: Real> Batches<T> {
    pub fn new(theta: f64) -> Self {
        let batch = |mode| Batch { rows: [[T::zero(); BATCH]; 4], len: 0, mode };
        let is_approximate = theta >= APPROXIMATE_THETA;
        Self {
            far: batch(if is_approximate { Mode::Approximate } else { Mode::Exact }),
            near: batch(Mode::Checked),
        }
    }
}

/// Takes the sources that one group's walk finds, and applies them to its targets.
pub struct InteractionList<'a, C, T, P, const EXTRA: u8> {
    batches: &'a mut Batches<T>,
    kernel: Kernel<'a, C, T, P, EXTRA>,
}

struct Kernel<'a, C, T, P, const EXTRA: u8> {
    cpu: C,
    frame: &'a Frame<T>,
    targets: &'a mut [Targets<T>],
    tracer: &'a mut P,
    applied: usize,
}

impl<'a, C: Cpu, T: Real, P: MemoryTracer, const EXTRA: u8> InteractionList<'a, C, T, P, EXTRA> {
    #[inline(always)]
    pub fn new(
        cpu: C,
        GroupTargets { frame, targets, .. }: &'a mut GroupTargets<T>,
        batches: &'a mut Batches<T>,
        tracer: &'a mut P,
    ) -> Self {
        Self { batches, kernel: Kernel { cpu, frame, targets, tracer, applied: 0 } }
    }

    #[inline(always)]
    pub fn tracer(&mut self) -> &mut P {
        self.kernel.tracer
    }

    /// Adds the `chosen` among accepted cells, which are never too close to a target.
    #[inline(always)]
    pub fn cells(&mut self, monopoles: &PointBlock, chosen: u8) {
        let Self { batches, kernel } = self;
        kernel.push(&mut batches.far, &kernel.frame.convert(kernel.cpu, monopoles), chosen);
    }

    /// Adds the bodies of `cells`.
    #[inline(always)]
    pub fn bodies_of(&mut self, tree: Tree, cells: &[u32]) {
        let cells = cells.iter().map(|&cell| &tree.nodes[cell as usize]);
        for cell in cells.clone() {
            self.tracer().touch(cell);
            self.kernel.cpu.prefetch_run(&tree.points[cell.first as usize], LEAF_BODIES);
        }
        for cell in cells {
            self.tracer().touch(&tree.points[cell.bodies()]);
            for run in steps(cell.bodies(), BLOCK) {
                self.bodies(
                    &PointBlock::of(&tree.points[run.start..]),
                    u8::MAX >> (BLOCK - run.len()),
                );
            }
        }
    }

    /// Adds those of the `chosen` bodies that have mass.
    #[inline(always)]
    fn bodies(&mut self, bodies: &PointBlock, chosen: u8) {
        let Self { batches, kernel } = self;
        let (cpu, frame, zero) = (kernel.cpu, kernel.frame, kernel.cpu.splat_f64s(0.0));
        let (mut massive, mut outside) = (0, 0);
        for lane in vectors::<C>() {
            let gap = frame.padded_box.squared_gap(cpu, bodies.position::<C>(lane));
            outside |= cpu.bits_of_m64s(cpu.greater_than_f64s(gap, zero)) << lane;
            massive |=
                cpu.bits_of_m64s(cpu.greater_than_f64s(bodies.mass::<C>(lane), zero)) << lane;
        }
        let sources = frame.convert(cpu, bodies);
        kernel.push(&mut batches.far, &sources, chosen & massive & outside);
        kernel.push(&mut batches.near, &sources, chosen & massive & !outside);
    }

    /// Applies what is left, and returns the number of all the sources.
    #[inline(always)]
    pub fn finish(mut self) -> u64 {
        self.kernel.apply(&mut self.batches.far);
        self.kernel.apply(&mut self.batches.near);
        self.kernel.applied as u64
    }
}

impl<C: Cpu, T: Real, P: MemoryTracer, const EXTRA: u8> Kernel<'_, C, T, P, EXTRA> {
    #[inline(always)]
    fn push(&mut self, batch: &mut Batch<T>, sources: &[[T; BLOCK]; 4], chosen: u8) {
        let len = batch.len;
        // Where the compress is slow, a branch to skip it pays: the chosen lanes are often the
        // first ones.
        let are_in_place = const { size_of::<[T; BLOCK]>() > 32 && C::F64_LANES < BLOCK }
            && chosen & chosen.wrapping_add(1) == 0;
        for (row, &values) in batch.rows.iter_mut().zip(sources) {
            let values =
                if are_in_place { values } else { self.cpu.compress_eight(chosen, values) };
            row[len..len + BLOCK].copy_from_slice(&values);
        }
        batch.len = len + chosen.count_ones() as usize;
        if batch.len > BATCH - BLOCK {
            self.apply(batch);
        }
    }

    #[inline(always)]
    fn apply(&mut self, batch: &mut Batch<T>) {
        let len = std::mem::take(&mut batch.len);
        let sources = batch.rows.each_ref().map(|row| &row[..len]);
        sources.iter().for_each(|row| self.tracer.touch(*row));
        self.tracer.touch(self.targets);
        self.cpu.run_apart(Interact::<T, EXTRA> {
            sources,
            mode: batch.mode,
            lengths: self.frame.lengths,
            targets: self.targets,
        });
        self.applied += len;
    }
}
