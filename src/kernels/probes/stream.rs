//! Loops that do little but move memory.

use crate::simd::{Cpu, Lanes, Task};

/// The `f64`s in a cache line, which every vector width divides.
pub const LINE: usize = 8;
/// One sequential stream does not keep enough of a core's misses in flight to reach its limit.
pub const STREAMS: usize = 8;

/// Sums a slice of `STREAMS` equal parts of whole lines, reading the parts side by side.
pub struct Read<'a>(pub &'a [f64]);

impl Task for Read<'_> {
    type Output = f64;

    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) -> f64 {
        let (lines, _) = self.0.as_chunks::<LINE>();
        let length = lines.len() / STREAMS;
        let streams: [_; STREAMS] = std::array::from_fn(|part| &lines[part * length..][..length]);
        let mut sums = [f64::splat(cpu, 0.0); STREAMS];
        for line in 0..length {
            for (sum, stream) in sums.iter_mut().zip(&streams) {
                for vector in stream[line].chunks_exact(f64::lanes::<C>()) {
                    *sum = f64::vadd(cpu, *sum, f64::load::<C>(vector));
                }
            }
        }
        let mut total = 0.0;
        for sum in sums {
            total += f64::total(cpu, sum);
        }
        total
    }
}

/// STREAM's triad, `a = b + scale·c`, on slices of whole lines.
pub struct Triad<'a> {
    pub a: &'a mut [f64],
    pub b: &'a [f64],
    pub c: &'a [f64],
    pub scale: f64,
}

impl Task for Triad<'_> {
    type Output = ();

    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) {
        let (lanes, scale) = (f64::lanes::<C>(), f64::splat(cpu, self.scale));
        let inputs = self.b.chunks_exact(lanes).zip(self.c.chunks_exact(lanes));
        for (a, (b, c)) in self.a.chunks_exact_mut(lanes).zip(inputs) {
            f64::store::<C>(a, f64::fma(cpu, scale, f64::load::<C>(c), f64::load::<C>(b)));
        }
    }
}
