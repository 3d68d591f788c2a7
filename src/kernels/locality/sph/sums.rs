//! Sums pressure, viscosity and density over each particle's neighbours, a vector at a time.

use arrayvec::ArrayVec;
use bytemuck::{Pod, Zeroable};

use crate::data::MemoryTracer;
use crate::kernels::locality::particles::{Cells, Found};
use crate::simd::{Cpu, MOST_F64_LANES, Task};

/// Where the smoothing function ends. It gives 28,000 particles about 20 neighbours each.
pub const RADIUS: f64 = 1.72;
pub const VISCOSITY: f64 = 0.5;
const FIELDS: usize = size_of::<Particle>() / size_of::<f64>();
/// The particles that take each stage together. One alone would mostly wait for its loads.
const BATCH: usize = 8;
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
        let (mut lists, mut neighbours) = (<[Found; BATCH]>::default(), 0);
        for batch in schedule.chunks(BATCH) {
            let mut searches = ArrayVec::<_, BATCH>::new();
            for index in batch {
                let particle = &particles[*index as usize];
                tracer.touch(index);
                tracer.touch(particle);
                searches.push(cells.search(particle.position, tracer));
            }
            for (search, found) in searches.iter().zip(&mut lists) {
                cells.neighbours_in::<C, false>(cpu, search, found, tracer);
            }
            for (&index, found) in batch.iter().zip(&lists) {
                neighbours += found.values().len().saturating_sub(1) as u64;
                let sums = &mut sums[index as usize - first];
                *sums = sums_of(cpu, particles, index, found.values(), tracer);
                tracer.touch(sums);
            }
        }
        neighbours
    }
}

#[inline(always)]
fn sums_of<C: Cpu>(
    cpu: C,
    particles: &[Particle],
    index: u32,
    neighbours: &[u32],
    tracer: &mut impl MemoryTracer,
) -> Sums {
    let (particle, mut totals) = (&particles[index as usize], [cpu.splat_f64s(0.0); 4]);
    for others in neighbours.chunks(C::F64_LANES) {
        let mut records = [bytemuck::cast_ref(particle); MOST_F64_LANES];
        for (lane, record) in records[..C::F64_LANES].iter_mut().enumerate() {
            // The last vector is filled with the particle itself, which adds only density.
            let other = others[lane.min(others.len() - 1)];
            let other = &particles[if lane < others.len() { other } else { index } as usize];
            tracer.touch(other);
            *record = bytemuck::cast_ref(other);
        }
        add_effects(cpu, particle, &cpu.transpose_eights(&records), &mut totals);
    }
    let [x, y, z, density] = totals;
    let acceleration = [cpu.reduce_sum_f64s(x), cpu.reduce_sum_f64s(y), cpu.reduce_sum_f64s(z)];
    let fillers = neighbours.len().next_multiple_of(C::F64_LANES) - neighbours.len();
    let density = PEAK * (cpu.reduce_sum_f64s(density) - fillers as f64);
    Sums { acceleration: acceleration.map(|sum| SLOPE * sum), density }
}

/// `others` has a vector for each field of a particle.
#[inline(always)]
fn add_effects<C: Cpu>(
    cpu: C,
    particle: &Particle,
    others: &[C::f64s; FIELDS],
    totals: &mut [C::f64s; 4],
) {
    let (zero, one) = (cpu.splat_f64s(0.0), cpu.splat_f64s(1.0));
    let (mut offset, mut slip, mut squared) = ([zero; 3], [zero; 3], zero);
    for axis in 0..3 {
        offset[axis] = cpu.sub_f64s(cpu.splat_f64s(particle.position[axis]), others[axis]);
        slip[axis] = cpu.sub_f64s(cpu.splat_f64s(particle.velocity[axis]), others[3 + axis]);
        squared = cpu.mul_add_e_f64s(offset[axis], offset[axis], squared);
    }
    let (volume, stress) = (others[6], others[7]);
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
