//! A group's local frame: an origin and units in which `f32` is accurate enough.

use super::interact::Lengths;
use crate::kernels::ordering::Bounds;
use crate::kernels::tree::build::block::{BLOCK, PointBlock};
use crate::kernels::tree::grouping::PaddedBox;
use crate::simd::{Cpu, Lanes, Real};

/// Pairs closer than this part of the group's size have too few `f32` digits in their separation.
const F32_TOO_CLOSE: f64 = 1.0 / 512.0;
/// `f64` offsets are exact, so only a body's interaction with itself has to be caught.
const F64_TOO_CLOSE: f64 = 1e-60;
/// Covers the rounding in a distance from the padded box.
const LEAST_MARGIN: f64 = 1e-12;
/// An acceleration below this, in the group's units, may have lost terms to underflow.
const F32_SMALLEST: f64 = 1e-18;
const F64_SMALLEST: f64 = 1e-150;

#[derive(Clone, Copy)]
pub struct Frame<T> {
    /// `[x, y, z, m]` becomes (value − origin)·scale. Scales are powers of two, and so exact.
    origin: [f64; 4],
    scale: [f64; 4],
    /// Only a source in this box can be too close to a body of the group.
    pub padded_box: PaddedBox,
    pub lengths: Lengths<T>,
    smallest: f64,
}

impl<T: Real> Frame<T> {
    #[inline(always)]
    pub fn new(group: &Bounds, softening_squared: f64, total_mass: f64) -> Self {
        let (origin, too_close, smallest) = match size_of::<T>() < size_of::<f64>() {
            true => (group.centre(), F32_TOO_CLOSE, F32_SMALLEST),
            false => ([0.0; 3], F64_TOO_CLOSE, F64_SMALLEST),
        };
        let length = power_of_two(group.extent().max(softening_squared.sqrt()));

        Self {
            origin: [origin[0], origin[1], origin[2], 0.0],
            scale: [1.0 / length, 1.0 / length, 1.0 / length, 1.0 / power_of_two(total_mass)],
            padded_box: PaddedBox::new(group, too_close.max(LEAST_MARGIN) * length),
            lengths: Lengths {
                softening: T::narrow(softening_squared / length / length),
                too_close: T::narrow(too_close * too_close),
            },
            smallest,
        }
    }

    /// Rounds as [`Self::convert`] does, so a body lies exactly where it acts.
    #[inline(always)]
    pub fn position(&self, position: [f64; 3]) -> [T; 3] {
        [0, 1, 2].map(|axis| T::narrow((position[axis] - self.origin[axis]) * self.scale[axis]))
    }

    /// The x, y, z and masses of `points`.
    #[inline(always)]
    pub fn convert<C: Cpu>(&self, cpu: C, points: &PointBlock) -> [[T; BLOCK]; 4] {
        let (mut rows, mut converted): ([[f64; BLOCK]; 4], _) =
            (bytemuck::cast(*points), [[T::zero(); BLOCK]; 4]);
        for (index, (row, converted)) in rows.iter_mut().zip(&mut converted).enumerate() {
            let (origin, scale) =
                (cpu.splat_f64s(self.origin[index]), cpu.splat_f64s(self.scale[index]));
            for values in row.chunks_exact_mut(C::F64_LANES) {
                let offsets = cpu.sub_f64s(f64::load::<C>(values), origin);
                f64::store::<C>(values, cpu.mul_f64s(offsets, scale));
            }
            converted
                .iter_mut()
                .zip(row)
                .for_each(|(converted, value)| *converted = T::narrow(*value));
        }
        converted
    }

    /// An acceleration in the simulation's units, unless it overflowed or may have underflowed.
    #[inline(always)]
    pub fn acceleration(&self, local: [f64; 3]) -> Option<[f64; 3]> {
        let size = local[0].abs() + local[1].abs() + local[2].abs();
        (size >= self.smallest && size.is_finite()).then(|| local.map(|value| value * self.unit()))
    }

    /// The group's unit of acceleration, in those of the simulation.
    #[inline(always)]
    pub fn unit(&self) -> f64 {
        self.scale[0] / self.scale[3] * self.scale[0]
    }

    pub fn tide(&self, local: f64) -> f64 {
        local * self.unit() * self.scale[0]
    }

    pub fn potential(&self, local: f64) -> f64 {
        local * self.scale[0] / self.scale[3]
    }
}

/// The power of two at or below a positive value; zero for zero.
#[inline(always)]
pub fn power_of_two(value: f64) -> f64 {
    f64::from_bits(value.to_bits() & f64::INFINITY.to_bits())
}
