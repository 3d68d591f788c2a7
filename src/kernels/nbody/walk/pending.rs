//! Loads a group's bodies into the SIMD kernel's vectors, and decides afterwards which results are
//! accurate enough.

use super::frame::Frame;
use super::interact::Targets;
use super::opening::Field;
use super::tolerance::is_below;
use super::walker::walk_alone;
use crate::data::MemoryTracer;
use crate::kernels::nbody::state::Force;
use crate::kernels::ordering::Bounds;
use crate::kernels::tree::Point;
use crate::kernels::tree::build::node::squared_distance;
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
pub struct Outcome<F> {
    /// The interactions of each body.
    pub sources: u64,
    /// For each place, the acceleration below which its body needs another walk.
    pub least: F,
    /// Whether a body with a very close neighbour, or a result out of the frame's range, takes the
    /// scalar walk now. If not, it stays pending for a group walk in `f64`.
    pub walks_alone: bool,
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
    pub fn finish<const POTENTIAL: bool>(
        &self,
        field: &Field,
        pending: &mut [Pending],
        Outcome { sources, least, walks_alone }: Outcome<impl Fn(usize) -> f64>,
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
            let (acceleration, potential) =
                match frame.acceleration(local).filter(|_| !has_close_pair) {
                    Some(acceleration) if is_below(acceleration, least(*place)) => continue,
                    Some(acceleration) => {
                        let own = match POTENTIAL && !counts_itself {
                            true => body.mass / field.softening_squared.sqrt(),
                            false => 0.0,
                        };
                        (acceleration, frame.potential(targets.potential[lane]) - own)
                    }
                    // A hard binary, or sizes that the frame cannot span.
                    None if !walks_alone => continue,
                    None => {
                        let (force, potential) = walk_alone(field, body, tracer);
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

/// What `f32` offsets in a group of this `extent` may add to the pull of a body's two neighbours on
/// the curve. Along a rod those pulls are huge, and cancel.
pub fn neighbours_rounding(field: &Field, place: usize, extent: f64) -> f64 {
    let (points, slip) = (field.tree.points, f64::from(f32::EPSILON) * extent);
    let error = |other: &Point| {
        let squared =
            squared_distance(other.position, points[place].position) + field.softening_squared;
        other.mass / squared * (slip / squared.sqrt())
    };
    [place.wrapping_sub(1), place + 1]
        .iter()
        .filter_map(|&other| points.get(other))
        .map(error)
        .sum()
}
