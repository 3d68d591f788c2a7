//! A coarse walk, which tells the opening rule how strong the target's acceleration is.

use pulp::Scalar;

use super::opening::Field;
use super::tolerance::Tolerance;
use crate::data::{MemoryTracer, Untraced};
use crate::kernels::ordering::Bounds;
use crate::kernels::tree::build::block::vectors;
use crate::kernels::tree::build::node::squared_distance;
use crate::kernels::tree::build::siblings::{Cells, SiblingSets};
use crate::kernels::tree::descent::{Descent, List};
use crate::simd::{Cpu, Task};

/// The radius over distance at which a cell opens. A leaf that is so near says nothing at this
/// resolution, and is left out.
const COARSE_ANGLE: f64 = 0.9;

#[inline(always)]
pub fn for_body(field: &Field, position: [f64; 3], tracer: &mut impl MemoryTracer) -> Tolerance {
    let (mut sums, mut index) = (Sums::new(Scalar::new(), field, position, 0.0), 0);
    while let Some(node) = field.tree.nodes.get(index) {
        tracer.touch(node);
        index = if sums.add_distant(&node.into()) { node.skip as usize } else { index + 1 };
    }
    let (acceleration, pull) = sums.totals();
    Tolerance::new(acceleration, pull)
}

/// The weakest acceleration within `bounds`, and the sum of the pulls' sizes.
#[inline(always)]
pub fn for_group<C: Cpu>(
    cpu: C,
    field: &Field,
    bounds: &Bounds,
    mut descent: Descent<C>,
    tracer: &mut impl MemoryTracer,
) -> (f64, f64) {
    let mut sums = Sums::new(cpu, field, bounds.centre(), 0.5 * bounds.extent());
    while let Some(siblings) = descent.visit(tracer) {
        let mut distant = 0;
        for lane in vectors::<C>() {
            distant |= cpu.bits_of_m64s(sums.add_distant(&siblings.cells(lane))) << lane;
        }
        descent.open(siblings, !distant);
    }
    sums.totals()
}

/// [`for_group`] as a task of its own.
pub struct Estimate<'a> {
    pub field: &'a Field<'a>,
    pub sets: SiblingSets<'a>,
    pub bounds: Bounds,
    pub queue: &'a mut List,
}

impl Task for Estimate<'_> {
    type Output = (f64, f64);

    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) -> (f64, f64) {
        let Self { field, sets, bounds, queue } = self;
        for_group(cpu, field, &bounds, Descent::from_roots(cpu, sets, queue), &mut Untraced)
    }
}

/// For the targets within `reach` of `centre`, with a partial sum in each lane.
struct Sums<C: Cpu> {
    cpu: C,
    centre: [f64; 3],
    reach: f64,
    /// Added to each squared distance.
    blur: f64,
    acceleration: [C::f64s; 3],
    pull: C::f64s,
    tide: C::f64s,
}

impl<C: Cpu> Sums<C> {
    #[inline(always)]
    fn new(cpu: C, field: &Field, centre: [f64; 3], reach: f64) -> Self {
        let (zero, blur) = (cpu.splat_f64s(0.0), reach * reach + field.softening_squared);
        Self { cpu, centre, reach, blur, acceleration: [zero; 3], pull: zero, tide: zero }
    }

    /// Adds the cells that are far enough, and returns which those are.
    #[inline(always)]
    fn add_distant(&mut self, cells: &Cells<C>) -> C::m64s {
        let (cpu, zero) = (self.cpu, self.cpu.splat_f64s(0.0));
        let (mut offset, mut squared) = (cells.position, zero);
        for (offset, centre) in offset.iter_mut().zip(self.centre) {
            *offset = cpu.sub_f64s(*offset, cpu.splat_f64s(centre));
            squared = cpu.mul_add_e_f64s(*offset, *offset, squared);
        }
        let blurred = cpu.add_f64s(squared, cpu.splat_f64s(self.blur));
        let distant = cpu.less_than_f64s(
            cpu.mul_f64s(cells.radius, cells.radius),
            cpu.mul_f64s(cpu.splat_f64s(COARSE_ANGLE * COARSE_ANGLE), blurred),
        );
        let inverse = cpu.select_f64s(distant, cpu.rsqrt_f64s(blurred), zero);
        let strength = cpu.mul_f64s(cpu.mul_f64s(cells.mass, inverse), inverse);
        let [x, y, z] = &mut self.acceleration;
        for (sum, length) in [
            (x, offset[0]),
            (y, offset[1]),
            (z, offset[2]),
            (&mut self.pull, cpu.sqrt_f64s(squared)),
            (&mut self.tide, cpu.splat_f64s(self.reach)),
        ] {
            *sum = cpu.mul_add_e_f64s(strength, cpu.mul_f64s(length, inverse), *sum);
        }
        distant
    }

    /// The acceleration at the centre, less its tidal change within reach; and the sum of the
    /// pulls' sizes.
    #[inline(always)]
    fn totals(&self) -> (f64, f64) {
        let (cpu, [x, y, z]) = (self.cpu, self.acceleration);
        let (pull, tide) = (cpu.reduce_sum_f64s(self.pull), cpu.reduce_sum_f64s(self.tide));
        let net = [cpu.reduce_sum_f64s(x), cpu.reduce_sum_f64s(y), cpu.reduce_sum_f64s(z)];
        let size = squared_distance(net.map(|value| value / pull), [0.0; 3]).sqrt() * pull;
        (size - tide, pull)
    }
}
