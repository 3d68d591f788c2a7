//! Sorts the sources of a sphere of targets into the well-separated ones, which a series can carry,
//! and the rest.

use super::opening::Field;
use crate::kernels::nbody::expansion::accuracy::Series;
use crate::kernels::nbody::expansion::local::Source;
use crate::kernels::nbody::expansion::multipoles::Multipoles;
use crate::kernels::tree::Point;
use crate::kernels::tree::build::block::{BLOCK, vectors};
use crate::kernels::tree::build::node::squared_distance;
use crate::kernels::tree::build::siblings::SiblingSets;
use crate::simd::{Cpu, Lanes, Task};

/// A series of order p errs by about m/d²·((r + s)/d)ᵖ, where r is the radius of the targets, and s
/// this part of that of the cell.
const EFFECTIVE_RADIUS: f64 = 0.7;
/// The two radii together stay under this part of the distance, or the series may diverge.
const CLOSEST: f64 = 0.95;
/// A cell opens if it is this many times as large as the sphere.
const LARGER: f64 = 1.15;

/// Some of the siblings that start at the node `first_sibling`.
#[derive(Clone, Copy)]
pub struct SiblingMask {
    pub first_sibling: u32,
    pub lanes: u8,
}

impl SiblingMask {
    pub const ROOTS: Self = Self { first_sibling: 0, lanes: u8::MAX };

    /// Those that have children.
    pub fn parents(self, sets: SiblingSets) -> Self {
        Self { lanes: self.lanes & sets.starting_at(self.first_sibling).parents, ..self }
    }

    pub fn nodes(self, sets: SiblingSets) -> impl Iterator<Item = u32> {
        let nodes = &sets.starting_at(self.first_sibling).nodes;
        set_bits(self.lanes).map(|lane| nodes[lane])
    }
}

#[derive(Clone, Copy)]
pub struct Sphere {
    pub centre: [f64; 3],
    pub radius: f64,
}

/// The sources that a series will carry.
#[derive(Default)]
pub struct FarField<'a> {
    pub cells: Vec<Source<'a>>,
    pub bodies: Vec<Source<'a>>,
}

/// Opens the cells of `queue` that are too near and larger than the sphere. The parts of a smaller
/// one would all err alike, so it is `left` for smaller spheres or for direct summation.
pub struct Separate<'a, 'b> {
    pub field: &'b Field<'a>,
    pub sets: SiblingSets<'a>,
    pub multipoles: &'b Multipoles<'a>,
    pub series: &'b Series,
    pub sphere: Sphere,
    /// The most that one cell may err by.
    pub error: f64,
    /// Whether the sphere has enough targets to repay a series for a single body.
    pub takes_leaves: bool,
    pub queue: &'b mut Vec<SiblingMask>,
    pub distant: &'b mut FarField<'a>,
    pub left: &'b mut Vec<SiblingMask>,
}

impl Task for Separate<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) {
        let Self { field, sets, multipoles, series, sphere, queue, distant, left, .. } = self;
        let source = |point: &Point, radius: f64, inverse: f64, moments| Source {
            offset: [0, 1, 2].map(|axis| (point.position[axis] - sphere.centre[axis]) * inverse),
            radius: radius * inverse,
            sphere_radius: sphere.radius * inverse,
            pull: point.mass * inverse * inverse,
            moments,
        };
        let (own_radius, mut visited) = (cpu.splat_f64s(sphere.radius), 0);
        distant.cells.clear();
        distant.bodies.clear();
        while let Some(&SiblingMask { first_sibling, lanes }) = queue.get(visited) {
            visited += 1;
            let siblings = sets.starting_at(first_sibling);
            let (mut inverses, mut far, mut large) = ([0.0; BLOCK], 0, 0);
            for lane in vectors::<C>() {
                let cells = siblings.cells::<C>(lane);
                let mut squared = cpu.splat_f64s(field.softening_squared);
                for (position, centre) in cells.position.into_iter().zip(sphere.centre) {
                    let offset = cpu.sub_f64s(position, cpu.splat_f64s(centre));
                    squared = cpu.mul_add_e_f64s(offset, offset, squared);
                }
                let inverse = cpu.rsqrt_f64s(squared);
                f64::store::<C>(&mut inverses[lane..], inverse);
                let both = cpu.mul_f64s(cpu.add_f64s(cells.radius, own_radius), inverse);
                let reach =
                    cpu.mul_add_e_f64s(cpu.splat_f64s(EFFECTIVE_RADIUS), cells.radius, own_radius);
                let ratio = cpu.mul_f64s(reach, inverse);
                let mut error = cpu.mul_f64s(cpu.mul_f64s(cells.mass, inverse), inverse);
                for _ in 0..series.order {
                    error = cpu.mul_f64s(error, ratio);
                }
                far |= cpu.bits_of_m64s(cpu.and_m64s(
                    cpu.less_than_f64s(both, cpu.splat_f64s(CLOSEST)),
                    cpu.less_than_or_equal_f64s(error, cpu.splat_f64s(self.error)),
                )) << lane;
                let least = cpu.splat_f64s(LARGER * sphere.radius);
                large |= cpu.bits_of_m64s(cpu.greater_than_f64s(cells.radius, least)) << lane;
            }
            let (parents, leaves) = (lanes & siblings.parents, lanes & siblings.leaves);
            for lane in set_bits(parents & far) {
                let moments = multipoles.of(siblings.nodes[lane] as usize);
                let (monopole, radius) = (siblings.monopoles.get(lane), siblings.radius[lane]);
                distant.cells.push(source(&monopole, radius, inverses[lane], moments));
            }
            let taken = if self.takes_leaves { leaves & far } else { 0 };
            for lane in set_bits(taken) {
                let leaf = &field.tree.nodes[siblings.nodes[lane] as usize];
                for body in field.tree.points[leaf.bodies()].iter().filter(|body| body.mass > 0.0) {
                    let squared =
                        squared_distance(body.position, sphere.centre) + field.softening_squared;
                    distant.bodies.push(source(body, 0.0, 1.0 / squared.sqrt(), &[1.0]));
                }
            }
            for lane in set_bits(parents & !far & large) {
                queue.push(SiblingMask { first_sibling: siblings.nodes[lane] + 1, lanes: u8::MAX });
            }
            let lanes = (parents & !far & !large) | (leaves & !taken);
            if lanes != 0 {
                left.push(SiblingMask { first_sibling, lanes });
            }
        }
    }
}

#[inline(always)]
fn set_bits(mut bits: u8) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (bits != 0).then(|| bits.trailing_zeros() as usize)?;
        bits &= bits - 1;
        Some(lowest)
    })
}
