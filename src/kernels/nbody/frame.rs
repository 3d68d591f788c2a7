//! A group's own origin and units, in which `f32` is enough.

use super::interact::{Lengths, Source};
use super::state::Point;
use crate::kernels::ordering::Bounds;
use crate::kernels::simd::Real;

/// Pairs closer than this part of the group's size have too few `f32` digits in their separation.
const F32_TOO_CLOSE: f64 = 1.0 / 512.0;
/// `f64` offsets are exact, so only a body's meeting with itself has to be caught.
const F64_TOO_CLOSE: f64 = 1e-60;
/// Covers the rounding in a distance from the vicinity.
const LEAST_MARGIN: f64 = 1e-12;
/// An acceleration below this, in the group's units, may have lost terms to underflow.
const F32_FAINTEST: f64 = 1e-18;
const F64_FAINTEST: f64 = 1e-150;

#[derive(Clone, Copy)]
pub struct Frame<T> {
    /// `[x, y, z, m]` becomes (value − origin)·scale. Scales are powers of two, and so exact.
    origin: [f64; 4],
    scale: [f64; 4],
    /// Only a source in this box can be too close to a body of the group.
    pub vicinity: Vicinity,
    pub lengths: Lengths<T>,
    faintest: f64,
}

impl<T: Real> Frame<T> {
    #[inline(always)]
    pub fn new(group: &Bounds, softening_squared: f64, total_mass: f64) -> Self {
        let (origin, too_close, faintest) = match size_of::<T>() < size_of::<f64>() {
            true => (group.centre(), F32_TOO_CLOSE, F32_FAINTEST),
            false => ([0.0; 3], F64_TOO_CLOSE, F64_FAINTEST),
        };
        let length = power_of_two(group.extent().max(softening_squared.sqrt()));

        Self {
            origin: [origin[0], origin[1], origin[2], 0.0],
            scale: [1.0 / length, 1.0 / length, 1.0 / length, 1.0 / power_of_two(total_mass)],
            vicinity: Vicinity::new(group, too_close.max(LEAST_MARGIN) * length),
            lengths: Lengths {
                softening: T::narrow(softening_squared / length / length),
                too_close: T::narrow(too_close * too_close),
            },
            faintest,
        }
    }

    #[inline(always)]
    pub fn convert(&self, point: &Point) -> Source<T> {
        let values: [f64; 4] = bytemuck::cast(*point);
        let mut source = [T::zero(); 4];
        for index in 0..4 {
            source[index] = T::narrow((values[index] - self.origin[index]) * self.scale[index]);
        }
        source
    }

    /// An acceleration in the simulation's units, unless it overflowed or may have underflowed.
    #[inline(always)]
    pub fn acceleration(&self, local: [f64; 3]) -> Option<[f64; 3]> {
        let size = local[0].abs() + local[1].abs() + local[2].abs();
        let unit = self.scale[0] / self.scale[3] * self.scale[0];
        (size >= self.faintest && size.is_finite()).then(|| local.map(|value| value * unit))
    }

    pub fn depth(&self, local: f64) -> f64 {
        local * self.scale[0] / self.scale[3]
    }
}

/// A group's box with a margin. A fourth, endless axis for the mass lets a whole point be tested
/// in one vector.
#[derive(Clone, Copy)]
pub struct Vicinity {
    centre: [f64; 4],
    reach: [f64; 4],
}

impl Vicinity {
    #[inline(always)]
    fn new(group: &Bounds, margin: f64) -> Self {
        let [x, y, z] = group.centre();
        let reach = |axis: usize, centre: f64| {
            (group.high[axis] - centre).max(centre - group.low[axis]) + margin
        };
        Self { centre: [x, y, z, 0.0], reach: [reach(0, x), reach(1, y), reach(2, z), f64::MAX] }
    }

    /// How far a point lies beyond the box along each axis; not positive inside.
    #[inline(always)]
    fn excess(&self, point: &Point) -> [f64; 4] {
        let mut values: [f64; 4] = bytemuck::cast(*point);
        for ((value, centre), reach) in values.iter_mut().zip(self.centre).zip(self.reach) {
            *value = (*value - centre).abs() - reach;
        }
        values
    }

    #[inline(always)]
    pub fn contains(&self, point: &Point) -> bool {
        let [x, y, z, mass] = self.excess(point);
        (x <= 0.0) & (y <= 0.0) & (z <= 0.0) & (mass <= 0.0)
    }

    #[inline(always)]
    pub fn squared_gap(&self, point: &Point) -> f64 {
        // Unlike `max`, this is one instruction.
        let [x, y, z, mass] =
            self.excess(point).map(|excess| if excess > 0.0 { excess } else { 0.0 });
        (x * x + z * z) + (y * y + mass * mass)
    }
}

/// The power of two at or below a positive value; zero for zero.
#[inline(always)]
pub fn power_of_two(value: f64) -> f64 {
    f64::from_bits(value.to_bits() & f64::INFINITY.to_bits())
}
