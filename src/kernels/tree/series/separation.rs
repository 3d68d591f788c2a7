//! Sorts the sources of a sphere of targets into the well-separated ones, which a series can carry,
//! and the rest.

use std::ops::Add;

use super::accuracy::Effect;
use super::local::{ByOrder, Source};
use super::multipoles::Multipoles;
use super::terms::MOST_ORDER;
use crate::kernels::tree::Point;
use crate::kernels::tree::build::block::{BLOCK, vectors};
use crate::kernels::tree::build::node::squared_distance;
use crate::kernels::tree::build::siblings::SiblingSets;
use crate::simd::{Cpu, Lanes, Task};

/// The two radii together stay under this part of the distance, or the series may diverge.
const CLOSEST: f64 = 0.95;
/// A cell opens if it is this many times as large as the sphere.
const LARGER: f64 = 1.15;
/// The effective radius of a sphere is at least this part of the whole.
const LEAST_EFFECTIVE: f64 = 0.82;
/// What the error of a cell gains in weight if it lies well within the softening length: in truth,
/// and in the choice of a mass's order. Those of masses add up, so each must be the smaller.
const SOFTENED: [f64; 2] = [2.0, 20.0];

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
    /// The radius that sets the RMS error. It is the smaller the fewer targets lie far out.
    pub effective_radius: f64,
}

impl Sphere {
    pub fn around(points: &[[f64; 3]], centre: [f64; 3]) -> Self {
        let squares = points.iter().map(|&point| squared_distance(point, centre));
        let largest = squares.clone().fold(0.0, |most, own| if own > most { own } else { most });
        let scale = 1.0 / largest.max(f64::MIN_POSITIVE);
        let mean = squares.map(|own| (own * scale).powi(8)).sum::<f64>() / points.len() as f64;
        let (radius, share) = (largest.sqrt(), mean.sqrt().sqrt().sqrt().sqrt());
        Self { centre, radius, effective_radius: radius * share.max(LEAST_EFFECTIVE) }
    }
}

/// The estimated errors of some series.
#[derive(Clone, Copy, Default)]
pub struct Errors {
    /// Most point every way, and add in squares.
    pub random: f64,
    /// Softening bends all alike.
    pub aligned: f64,
    /// [`Separate`] gives the sum of the pulls' sizes, to which it is relative.
    pub rounding: f64,
}

impl Add for Errors {
    type Output = Self;

    fn add(self, Self { random, aligned, rounding }: Self) -> Self {
        Self {
            random: self.random.hypot(random),
            aligned: self.aligned + aligned,
            rounding: self.rounding + rounding,
        }
    }
}

/// The sources that a series will carry.
#[derive(Default)]
pub struct FarField<'a> {
    pub cells: ByOrder<'a>,
    pub bodies: ByOrder<'a>,
}

/// Opens the cells of `queue` that are too near and larger than the sphere. The parts of a smaller
/// one would all err alike, so it is `left` for smaller spheres or for direct summation.
pub struct Separate<'a, 'b> {
    pub multipoles: &'b Multipoles<'a>,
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
    type Output = Errors;

    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) -> Errors {
        let Self { multipoles, sphere, queue, distant, left, .. } = self;
        let Multipoles { tree, sets, series, remote, .. } = *multipoles;
        let (softening_squared, has_remote) =
            (series.softening_squared, remote.first_node < tree.nodes.len());
        let source = |point: &Point, radius: f64, inverse: f64, moments| Source {
            offset: [0, 1, 2].map(|axis| (point.position[axis] - sphere.centre[axis]) * inverse),
            radius: radius * inverse,
            sphere_radius: sphere.radius * inverse,
            pull: point.mass * inverse * inverse,
            moments,
        };
        let (own_radius, mut visited) = (cpu.splat_f64s(sphere.radius), 0);
        distant.cells.iter_mut().chain(&mut distant.bodies).for_each(Vec::clear);
        let (zero, one, mut total) = (cpu.splat_f64s(0.0), cpu.splat_f64s(1.0), Errors::default());
        let per_error = cpu.splat_f64s(1.0 / self.error.max(f64::MIN_POSITIVE));
        // One more order costs less the lower it is, and so is worth a smaller gain.
        let limits: [f64; MOST_ORDER + 1] =
            std::array::from_fn(|order| order as f64 / series.order as f64);
        let planned = SOFTENED[usize::from(series.effect == Effect::Gradient)];
        while let Some(&SiblingMask { first_sibling, lanes }) = queue.get(visited) {
            visited += 1;
            let siblings = sets.starting_at(first_sibling);
            let (reaches, mut far, mut large) = (multipoles.reaches(first_sibling), 0, 0);
            let [mut inverses, mut orders, mut errors] = [[0.0; BLOCK]; 3];
            for lane in vectors::<C>() {
                let cells = siblings.cells::<C>(lane);
                let mut squared = cpu.splat_f64s(softening_squared);
                for (position, centre) in cells.position.into_iter().zip(sphere.centre) {
                    let offset = cpu.sub_f64s(position, cpu.splat_f64s(centre));
                    squared = cpu.mul_add_e_f64s(offset, offset, squared);
                }
                let inverse = cpu.rsqrt_f64s(squared);
                f64::store::<C>(&mut inverses[lane..], inverse);
                let both = cpu.mul_f64s(cpu.add_f64s(cells.radius, own_radius), inverse);
                let reach = reaches.with(cpu, lane, cpu.splat_f64s(sphere.effective_radius));
                let (ratio, square) =
                    (cpu.mul_f64s(reach, inverse), cpu.mul_f64s(inverse, inverse));
                let softened = cpu.splat_f64s(planned * softening_squared);
                let weight =
                    cpu.mul_add_e_f64s(softened, square, f64::load::<C>(&reaches.weight[lane..]));
                let pull = cpu.mul_f64s(cpu.mul_f64s(cells.mass, square), per_error);
                let mut error = cpu.mul_f64s(cpu.mul_f64s(pull, weight), ratio);
                let (mut order, mut kept) = (cpu.splat_f64s(2.0), zero);
                for &limit in &limits[2..=series.order] {
                    error = cpu.mul_f64s(error, ratio);
                    let fits = cpu.less_than_or_equal_f64s(error, cpu.splat_f64s(limit));
                    order = cpu.select_f64s(fits, order, cpu.add_f64s(order, one));
                    kept = cpu.max_f64s(kept, cpu.select_f64s(fits, error, zero));
                }
                f64::store::<C>(&mut orders[lane..], order);
                f64::store::<C>(&mut errors[lane..], kept);
                far |= cpu.bits_of_m64s(cpu.and_m64s(
                    cpu.less_than_f64s(both, cpu.splat_f64s(CLOSEST)),
                    cpu.less_than_or_equal_f64s(error, one),
                )) << lane;
                let least = cpu.splat_f64s(LARGER * sphere.radius);
                large |= cpu.bits_of_m64s(cpu.greater_than_f64s(cells.radius, least)) << lane;
            }
            let (parents, leaves) = (lanes & siblings.parents, lanes & siblings.leaves);
            for lane in set_bits(parents & far) {
                let moments = multipoles.of(siblings.nodes[lane] as usize);
                let (monopole, radius) = (siblings.monopoles.get(lane), siblings.radius[lane]);
                distant.cells[orders[lane] as usize].push(source(
                    &monopole,
                    radius,
                    inverses[lane],
                    moments,
                ));
            }
            let is_remote = |&lane: &usize| siblings.nodes[lane] as usize >= remote.first_node;
            let closed = set_bits(if has_remote { leaves } else { 0 }).filter(is_remote);
            let closed = closed.fold(0, |bits, lane| bits | 1 << lane);
            // A single target has no halves to leave another rank's cell to.
            let taken = (if sphere.radius > 0.0 { closed & far } else { closed })
                | (if self.takes_leaves { leaves & far } else { 0 });
            for lane in set_bits(taken) {
                let order = (orders[lane] as usize).min(series.order);
                for place in tree.nodes[siblings.nodes[lane] as usize].bodies() {
                    let point = &tree.points[place];
                    let squared =
                        squared_distance(point.position, sphere.centre) + softening_squared;
                    let inverse = 1.0 / squared.sqrt();
                    if place >= remote.first_place {
                        let (cell, moments) = remote.at(place);
                        distant.cells[order].push(source(point, cell.radius, inverse, moments));
                    } else if point.mass > 0.0 {
                        distant.bodies[order].push(source(
                            point,
                            0.0,
                            inverse,
                            multipoles.of_body(place),
                        ));
                    }
                }
            }
            for lane in set_bits(parents & far | taken) {
                total.rounding += siblings.monopoles.get(lane).mass * inverses[lane].powi(2);
                let (own, softened) =
                    (reaches.weight[lane], softening_squared * inverses[lane].powi(2));
                let error =
                    errors[lane] * (own + SOFTENED[0] * softened) / (own + planned * softened);
                total.random += error * error;
                total.aligned += error * softened;
            }
            let large = if sphere.radius > 0.0 { large } else { u8::MAX };
            for lane in set_bits(parents & !far & large) {
                queue.push(SiblingMask { first_sibling: siblings.nodes[lane] + 1, lanes: u8::MAX });
            }
            let lanes = (parents & !far & !large) | (leaves & !taken);
            if lanes != 0 {
                left.push(SiblingMask { first_sibling, lanes });
            }
        }
        // So far they are in units of what a cell may err by, whose squares cannot overflow.
        Errors {
            random: total.random.sqrt() * self.error,
            aligned: total.aligned * self.error,
            ..total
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
