//! Loads a group's bodies into the SIMD kernel's vectors, and decides afterwards which results are
//! accurate enough.

use super::frame::Frame;
use super::interact::{POTENTIAL, TIDE, Targets};
use super::opening::Field;
use super::tolerance::is_below;
use super::walker::{sum_alone, walk_alone};
use crate::data::MemoryTracer;
use crate::kernels::nbody::state::Force;
use crate::kernels::ordering::Bounds;
use crate::kernels::tree::Point;
use crate::simd::Real;

/// An acceleration below this part of a group's pull on itself may be mostly the rounding of `f32`.
const LOST_IN_ROUNDING: f64 = 0.25;

/// A body that still needs its force, and what its walks have cost so far.
#[derive(Clone, Copy)]
pub struct Pending {
    pub place: usize,
    pub interactions: u64,
    pub has_force: bool,
}

impl Pending {
    pub fn new(place: usize) -> Self {
        Self { place, interactions: 0, has_force: false }
    }
}

/// How a walk ended.
pub struct Outcome<'a> {
    /// The interactions of each body.
    pub sources: u64,
    /// The acceleration below which a body needs another walk, and the same for each unit of its tide.
    pub least: f64,
    pub least_per_tide: f64,
    pub alone: Alone<'a>,
}

/// What a body does if it has a very close neighbour, or a result out of the frame's range.
#[derive(Clone, Copy)]
pub enum Alone<'a> {
    /// It stays pending, for its group's turn in `f64`.
    Waits,
    /// It takes the scalar walk.
    Walks,
    /// It adds the bodies of `cells` to what it has `gathered`, one by one.
    Sums { cells: &'a [u32], gathered: &'a [[f64; 3]] },
}

/// Pending bodies in their group's frame, a vector's `lanes` at a time.
pub struct GroupTargets<'a, T> {
    pub frame: Frame<T>,
    pub targets: &'a mut [Targets<T>],
    lanes: usize,
}

impl<'a, T: Real> GroupTargets<'a, T> {
    #[inline(always)]
    pub fn new(
        field: &Field,
        bounds: &Bounds,
        pending: &[Pending],
        lanes: usize,
        targets: &'a mut Vec<Targets<T>>,
    ) -> Self {
        let frame = Frame::new(bounds, field.softening_squared, field.mass);
        targets.clear();
        targets.resize(pending.len().div_ceil(lanes), Targets::new());
        for (targets, bodies) in targets.iter_mut().zip(pending.chunks(lanes)) {
            for (lane, body) in bodies.iter().enumerate() {
                let [x, y, z] = &mut targets.position;
                [x[lane], y[lane], z[lane]] =
                    frame.position(field.tree.points[body.place].position);
            }
        }
        Self { frame, targets, lanes }
    }

    /// Starts each body's sum from an acceleration computed elsewhere.
    pub fn start_from(&mut self, accelerations: &[[f64; 3]]) {
        for (targets, gathered) in self.targets.iter_mut().zip(accelerations.chunks(self.lanes)) {
            for (lane, acceleration) in gathered.iter().enumerate() {
                let [x, y, z] = &mut targets.acceleration;
                [x[lane], y[lane], z[lane]] = acceleration.map(|value| value / self.frame.unit());
            }
        }
    }

    /// Calls `found(place, force, potential)` for each body whose result is accurate enough, and
    /// marks it as done.
    #[inline(always)]
    pub fn finish<const EXTRA: u8>(
        &self,
        field: &Field,
        pending: &mut [Pending],
        Outcome { sources, least, least_per_tide, alone }: Outcome,
        tracer: &mut impl MemoryTracer,
        found: &mut impl FnMut(usize, Force, f64),
    ) {
        let Self { frame, targets, lanes } = self;
        // With so little softening, the kernel counts each body with mass as too close to itself.
        let counts_itself = frame.lengths.softening < frame.lengths.too_close;
        for (index, Pending { place, interactions, has_force }) in pending.iter_mut().enumerate() {
            let (body, targets, lane) =
                (&field.tree.points[*place], &targets[index / lanes], index % lanes);
            let [ax, ay, az] = &targets.acceleration;
            let has_close_pair =
                targets.too_close[lane] != f64::from(counts_itself && body.mass > 0.0);
            *interactions += sources;
            let local = [ax[lane], ay[lane], az[lane]];
            let least = if EXTRA == TIDE {
                // Softening alone keeps a body's tide on itself finite.
                let squared = field.softening_squared;
                let own = if counts_itself { 0.0 } else { body.mass / squared / squared.sqrt() };
                least.max(least_per_tide * (frame.tide(targets.extra[lane]) - own))
            } else {
                least
            };
            let (acceleration, potential) =
                match frame.acceleration(local).filter(|_| !has_close_pair) {
                    Some(acceleration) if is_below(acceleration, least) => continue,
                    Some(acceleration) => {
                        let own = match EXTRA == POTENTIAL && !counts_itself {
                            true => body.mass / field.softening_squared.sqrt(),
                            false => 0.0,
                        };
                        (acceleration, frame.potential(targets.extra[lane]) - own)
                    }
                    // A hard binary, or sizes that the frame cannot span.
                    None => {
                        let (force, potential) = match alone {
                            Alone::Waits => continue,
                            Alone::Walks => walk_alone(field, body, tracer),
                            Alone::Sums { cells, gathered } => {
                                let force = sum_alone(field, body, cells, gathered[index]);
                                if is_below(force.acceleration, least) {
                                    continue;
                                }
                                (force, 0.0)
                            }
                        };
                        *interactions += force.interactions;
                        (force.acceleration, potential)
                    }
                };
            *has_force = true;
            found(*place, Force { acceleration, interactions: *interactions }, potential);
        }
    }
}

/// The least acceleration that a first walk resolves. A smaller one may be mostly `f32` rounding.
#[inline(always)]
pub fn rounding(field: &Field, members: &[Point], bounds: &Bounds) -> f64 {
    let own: f64 = members.iter().map(|point| point.mass).sum();
    LOST_IN_ROUNDING * (own / (bounds.extent().powi(2) + field.softening_squared))
}
