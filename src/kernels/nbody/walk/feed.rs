//! Gathers a group's sources into batches, and hands each full one to the SIMD kernel.

use super::frame::Frame;
use super::interact::{Care, Interact, Targets};
use super::pending::Loaded;
use crate::data::Probe;
use crate::kernels::shared::ranges::steps;
use crate::kernels::tree::build::octet::{EIGHT, Octet, vectors};
use crate::kernels::tree::build::octree::{LEAF_BODIES, Tree};
use crate::simd::{Cpu, Real};

/// A batch stays in L1, and keeps `f32` sums short.
const BATCH: usize = 512;
/// Below this θ, the error of an estimated square root would show.
const ROUGH_THETA: f64 = 0.45;

/// The sources outside a group's vicinity, and those inside. Both are empty between groups.
pub struct Batches<T> {
    far: Batch<T>,
    near: Batch<T>,
}

struct Batch<T> {
    /// The x, y, z and masses, in the group's frame.
    rows: [[T; BATCH]; 4],
    len: usize,
    care: Care,
}

impl<T: Real> Batches<T> {
    pub fn new(theta: f64) -> Self {
        let batch = |care| Batch { rows: [[T::zero(); BATCH]; 4], len: 0, care };
        let is_rough = theta >= ROUGH_THETA;
        Self {
            far: batch(if is_rough { Care::Rough } else { Care::Exact }),
            near: batch(Care::Watchful),
        }
    }
}

/// The way from one group's walk to its targets.
pub struct Feed<'a, C, T, P, const DEPTH: bool> {
    batches: &'a mut Batches<T>,
    kernel: Kernel<'a, C, T, P, DEPTH>,
}

struct Kernel<'a, C, T, P, const DEPTH: bool> {
    cpu: C,
    frame: &'a Frame<T>,
    targets: &'a mut [Targets<T>],
    probe: &'a mut P,
    applied: usize,
}

impl<'a, C: Cpu, T: Real, P: Probe, const DEPTH: bool> Feed<'a, C, T, P, DEPTH> {
    #[inline(always)]
    pub fn new(
        cpu: C,
        Loaded { frame, targets, .. }: &'a mut Loaded<T>,
        batches: &'a mut Batches<T>,
        probe: &'a mut P,
    ) -> Self {
        Self { batches, kernel: Kernel { cpu, frame, targets, probe, applied: 0 } }
    }

    #[inline(always)]
    pub fn probe(&mut self) -> &mut P {
        self.kernel.probe
    }

    /// Takes the `chosen` among accepted cells, which are never within the vicinity.
    #[inline(always)]
    pub fn cells(&mut self, monopoles: &Octet, chosen: u8) {
        let Self { batches, kernel } = self;
        kernel.push(&mut batches.far, &kernel.frame.convert(kernel.cpu, monopoles), chosen);
    }

    /// Takes the bodies of `cells`.
    #[inline(always)]
    pub fn bodies_of(&mut self, tree: Tree, cells: &[u32]) {
        let cells = cells.iter().map(|&cell| &tree.nodes[cell as usize]);
        for cell in cells.clone() {
            self.probe().touch(cell);
            self.kernel.cpu.prefetch_run(&tree.points[cell.first as usize], LEAF_BODIES);
        }
        for cell in cells {
            self.probe().touch(&tree.points[cell.bodies()]);
            for run in steps(cell.bodies(), EIGHT) {
                self.bodies(&Octet::of(&tree.points[run.start..]), u8::MAX >> (EIGHT - run.len()));
            }
        }
    }

    /// Takes those of the `chosen` bodies that have mass.
    #[inline(always)]
    fn bodies(&mut self, bodies: &Octet, chosen: u8) {
        let Self { batches, kernel } = self;
        let (cpu, frame, zero) = (kernel.cpu, kernel.frame, kernel.cpu.splat_f64s(0.0));
        let (mut massive, mut outside) = (0, 0);
        for lane in vectors::<C>() {
            let gap = frame.vicinity.squared_gap(cpu, bodies.position::<C>(lane));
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

impl<C: Cpu, T: Real, P: Probe, const DEPTH: bool> Kernel<'_, C, T, P, DEPTH> {
    #[inline(always)]
    fn push(&mut self, batch: &mut Batch<T>, sources: &[[T; EIGHT]; 4], chosen: u8) {
        let len = batch.len;
        // Where moving the values is dear, a branch pays: often the chosen ones are the first.
        let are_in_place = const { size_of::<[T; EIGHT]>() > 32 && C::F64_LANES < EIGHT }
            && chosen & chosen.wrapping_add(1) == 0;
        for (row, &values) in batch.rows.iter_mut().zip(sources) {
            let values =
                if are_in_place { values } else { self.cpu.compress_eight(chosen, values) };
            row[len..len + EIGHT].copy_from_slice(&values);
        }
        batch.len = len + chosen.count_ones() as usize;
        if batch.len > BATCH - EIGHT {
            self.apply(batch);
        }
    }

    #[inline(always)]
    fn apply(&mut self, batch: &mut Batch<T>) {
        let len = std::mem::take(&mut batch.len);
        let sources = batch.rows.each_ref().map(|row| &row[..len]);
        sources.iter().for_each(|row| self.probe.touch(*row));
        self.probe.touch(self.targets);
        self.cpu.run_apart(Interact::<T, DEPTH> {
            sources,
            care: batch.care,
            lengths: self.frame.lengths,
            targets: self.targets,
        });
        self.applied += len;
    }
}
