//! One Euler step of one particle: the inner loop that every layout shares.

use crate::data::MemoryTracer;
use crate::simd::{Cpu, Lanes, MOST_F64_LANES};

pub const DT: f64 = 0.05;
/// The b, S and κ of even and of odd components.
pub const PARAMETERS: [[f64; 3]; 2] = [[0.1, 0.625, 0.0125], [1.5, 0.4, 0.3]];
/// A step multiplies a disturbance of the remainder by about 1 − K/120, so from 240 components on
/// it grows without bound.
pub const MOST_COMPONENTS: usize = 200;

/// yᵢ ← keepᵢ·yᵢ + gainᵢ·r + √max(0, spreadᵢ·yᵢ·r)·N(0, 1), with the remainder r = 1 − Σy.
pub struct Equation {
    keep: Vec<f64>,
    gain: Vec<f64>,
    spread: Vec<f64>,
}

impl Equation {
    pub fn new(components: usize) -> Self {
        let each = |coefficient: fn([f64; 3]) -> f64| {
            PARAMETERS.into_iter().cycle().take(components).map(coefficient).collect()
        };
        Self {
            keep: each(|[b, s, _]| 1.0 - 0.5 * b * (1.0 - s) * DT),
            gain: each(|[b, s, _]| 0.5 * b * s * DT),
            spread: each(|[.., kappa]| kappa * DT),
        }
    }

    pub fn components(&self) -> usize {
        self.keep.len()
    }

    #[inline(always)]
    pub fn advance<C: Cpu>(
        &self,
        cpu: C,
        y: &mut [f64],
        noise: &[f32],
        tracer: &mut impl MemoryTracer,
    ) {
        for values in [y, &self.keep[..], &self.gain, &self.spread] {
            tracer.touch(values);
        }
        tracer.touch(noise);
        if y.len() < C::F64_LANES {
            self.advance_by_vectors(pulp::Scalar::new(), y, noise);
        } else {
            self.advance_by_vectors(cpu, y, noise);
        }
    }

    #[inline(always)]
    fn advance_by_vectors<C: Cpu>(&self, cpu: C, y: &mut [f64], noise: &[f32]) {
        let (vectors, tail) = C::as_simd_f64s(y);
        let mut sums = cpu.splat_f64s(0.0);
        for &vector in vectors {
            sums = cpu.add_f64s(sums, vector);
        }
        let remainder = cpu.splat_f64s(1.0 - tail.iter().sum::<f64>() - cpu.reduce_sum_f64s(sums));
        // The last vector overlaps its neighbour. A masked store would reach into the next particle,
        // whose loads would have to wait for it.
        let (count, last) = (y.len(), y.len() - C::F64_LANES);
        let [keep, gain, spread] =
            [&self.keep[..count], &self.gain[..count], &self.spread[..count]];
        let end = [&keep[last..], &gain[last..], &spread[last..]];
        let end = next(cpu, &y[last..], end, &noise[last..], remainder);
        let lanes = C::F64_LANES;
        let coefficients =
            keep.chunks_exact(lanes).zip(gain.chunks_exact(lanes)).zip(spread.chunks_exact(lanes));
        let body = y[..count - 1].chunks_exact_mut(lanes).zip(noise.chunks_exact(lanes));
        for ((y, noise), ((keep, gain), spread)) in body.zip(coefficients) {
            let new = next(cpu, y, [keep, gain, spread], noise, remainder);
            f64::store::<C>(y, new);
        }
        f64::store::<C>(&mut y[last..], end);
    }
}

/// The new values of the vector at the start of `y`.
#[inline(always)]
fn next<C: Cpu>(
    cpu: C,
    y: &[f64],
    [keep, gain, spread]: [&[f64]; 3],
    noise: &[f32],
    remainder: C::f64s,
) -> C::f64s {
    let y = f64::load::<C>(y);
    let kept = cpu.mul_f64s(f64::load::<C>(keep), y);
    let drifted = cpu.mul_add_e_f64s(f64::load::<C>(gain), remainder, kept);
    let variance = cpu.mul_f64s(cpu.mul_f64s(f64::load::<C>(spread), y), remainder);
    cpu.mul_add_e_f64s(clamped_root(cpu, variance), widen::<C>(noise), drifted)
}

/// √max(0, x).
#[inline(always)]
fn clamped_root<C: Cpu>(cpu: C, x: C::f64s) -> C::f64s {
    let x = cpu.max_f64s(x, cpu.splat_f64s(0.0));
    // Only AVX-512 estimates 1/√x in `f64`, and refining that is quicker than its square root.
    if C::F64_LANES < 8 {
        return cpu.sqrt_f64s(x);
    }
    cpu.mul_f64s(x, cpu.rsqrt_f64s(cpu.max_f64s(x, cpu.splat_f64s(f64::MIN_POSITIVE))))
}

#[inline(always)]
fn widen<C: Cpu>(narrow: &[f32]) -> C::f64s {
    let mut wide = [0.0; MOST_F64_LANES];
    for (wide, &narrow) in wide.iter_mut().zip(&narrow[..C::F64_LANES]) {
        *wide = narrow.into();
    }
    f64::load::<C>(&wide)
}
