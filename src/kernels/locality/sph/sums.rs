//! Sums pressure, viscosity and density over each particle's neighbours, a vector at a time.

use bytemuck::{Pod, Zeroable};

use crate::data::MemoryTracer;
use crate::kernels::locality::particles::{Cells, Found};
use crate::simd::{Cpu, Lanes, MOST_F64_LANES, Task};

/// Where the smoothing function ends. It gives 28,000 particles about 20 neighbours each.
pub const RADIUS: f64 = 1.72;
pub const VISCOSITY: f64 = 0.5;
const FIELDS: usize = size_of::<Particle>() / size_of::<f64>();
/// Wendland's C² function is PEAK·(1 − q)⁴(1 + 4q) at q = r/R, and its gradient is
/// −SLOPE·(1 − q)³ times the offset.
const PEAK: f64 = 10.5 / (std::f64::consts::PI * RADIUS * RADIUS * RADIUS);
const SLOPE: f64 = 20.0 * PEAK / (RADIUS * RADIUS);

/// A particle of unit mass: one cache line.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Particle {
    pub position: [f64; 3],
    pub velocity: [f64; 3],
    /// One over the density.
    pub volume: f64,
    /// The pressure over the density squared; the pressure is the density to the power 1.5.
    pub stress: f64,
}

/// What a particle's neighbours add up to.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Sums {
    pub acceleration: [f64; 3],
    pub density: f64,
}

/// Computes the `sums` of one thread's particles, which start at `first`.
pub struct Summation<'a, P> {
    pub particles: &'a [Particle],
    pub cells: &'a Cells,
    pub schedule: &'a [u32],
    pub first: usize,
    pub sums: &'a mut [Sums],
    pub tracer: &'a mut P,
}

impl<P: MemoryTracer> Task for Summation<'_, P> {
    /// The neighbours of all the particles together.
    type Output = u64;

    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) -> u64 {
        let Self { particles, cells, schedule, first, sums, tracer } = self;
        let (mut found, mut neighbours) = (Found::default(), 0);
        for index in schedule {
            let particle = &particles[*index as usize];
            tracer.touch(index);
            tracer.touch(particle);
            cells.neighbours::<C, false>(cpu, particle.position, &mut found, tracer);
            let count = found.values().len();
            neighbours += count.saturating_sub(1) as u64;

            let mut totals = [cpu.splat_f64s(0.0); 4];
            for others in found.values().chunks(C::F64_LANES) {
                let mut columns = [[0.0; MOST_F64_LANES]; FIELDS];
                for lane in 0..C::F64_LANES {
                    // The last vector is filled with the particle itself, which adds only density.
                    let other = &particles[*others.get(lane).unwrap_or(index) as usize];
                    tracer.touch(other);
                    for (column, &value) in
                        columns.iter_mut().zip(bytemuck::cast_ref::<_, [f64; FIELDS]>(other))
                    {
                        column[lane] = value;
                    }
                }
                add_effects(cpu, particle, &columns, &mut totals);
            }
            let sums = &mut sums[*index as usize - first];
            tracer.touch(sums);
            for (acceleration, total) in sums.acceleration.iter_mut().zip(totals) {
                *acceleration = SLOPE * cpu.reduce_sum_f64s(total);
            }
            let fillers = count.next_multiple_of(C::F64_LANES) - count;
            sums.density = PEAK * (cpu.reduce_sum_f64s(totals[3]) - fillers as f64);
        }
        neighbours
    }
}

/// `others` has a column for each field of a particle.
#[inline(always)]
fn add_effects<C: Cpu>(
    cpu: C,
    particle: &Particle,
    others: &[[f64; MOST_F64_LANES]; FIELDS],
    totals: &mut [C::f64s; 4],
) {
    let (zero, one) = (cpu.splat_f64s(0.0), cpu.splat_f64s(1.0));
    let (mut offset, mut slip, mut squared) = ([zero; 3], [zero; 3], zero);
    for axis in 0..3 {
        offset[axis] =
            cpu.sub_f64s(cpu.splat_f64s(particle.position[axis]), f64::load::<C>(&others[axis]));
        slip[axis] = cpu
            .sub_f64s(cpu.splat_f64s(particle.velocity[axis]), f64::load::<C>(&others[3 + axis]));
        squared = cpu.mul_add_e_f64s(offset[axis], offset[axis], squared);
    }
    let (volume, stress) = (f64::load::<C>(&others[6]), f64::load::<C>(&others[7]));
    let nearness = cpu.mul_add_e_f64s(cpu.sqrt_f64s(squared), cpu.splat_f64s(-1.0 / RADIUS), one);
    let nearness = cpu.max_f64s(nearness, zero);
    let weight = cpu.mul_f64s(nearness, cpu.mul_f64s(nearness, nearness));
    let push = cpu.mul_f64s(weight, cpu.add_f64s(stress, cpu.splat_f64s(particle.stress)));
    let volumes = cpu.add_f64s(volume, cpu.splat_f64s(particle.volume));
    let drag = cpu.mul_f64s(weight, cpu.mul_f64s(volumes, cpu.splat_f64s(-VISCOSITY)));
    for axis in 0..3 {
        totals[axis] = cpu.mul_add_e_f64s(
            push,
            offset[axis],
            cpu.mul_add_e_f64s(drag, slip[axis], totals[axis]),
        );
    }
    let shoulder = cpu.mul_add_e_f64s(nearness, cpu.splat_f64s(-4.0), cpu.splat_f64s(5.0));
    totals[3] = cpu.mul_add_e_f64s(cpu.mul_f64s(weight, nearness), shoulder, totals[3]);
}
