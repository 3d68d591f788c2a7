//! A group's targets in SIMD vectors, and the effects summed on them so far.
//!
//! A source or two at a time act on all of them, so what a law works out from a source alone is done
//! once. Lanes never mix, so an effect does not depend on which others share its vector.

use std::array;

use bytemuck::{Zeroable, cast_slice, cast_slice_mut};

use super::law::Law;
use crate::simd::{Cpu, Packed, Real};

/// The positions and the effects of a vector of targets.
type Lanes<V, const N: usize> = ([V; 3], [V; N]);

pub struct Targets<C: Cpu, T: Real, const N: usize> {
    cpu: C,
    origin: [f64; 3],
    vectors: Vec<Lanes<T::Vector<C>, N>>,
    /// The sources and cells applied so far.
    pub interactions: u64,
}

impl<C: Cpu, T: Real, const N: usize> Targets<C, T, N> {
    /// In `f32`, offsets are taken from a `centre` near the targets, which keeps their digits.
    #[inline(always)]
    pub fn new(
        cpu: C,
        centre: [f64; 3],
        positions: impl ExactSizeIterator<Item = [f64; 3]>,
    ) -> Self {
        let origin = if size_of::<T>() < size_of::<f64>() { centre } else { [0.0; 3] };
        let (lanes, zero) = (T::lanes::<C>(), T::Vector::<C>::zeroed());
        let mut vectors = vec![([zero; 3], [zero; N]); positions.len().div_ceil(lanes)];
        for (index, position) in positions.enumerate() {
            let rows: &mut [T] = cast_slice_mut(&mut vectors[index / lanes].0);
            for axis in 0..3 {
                rows[axis * lanes + index % lanes] = T::narrow(position[axis] - origin[axis]);
            }
        }
        Self { cpu, origin, vectors, interactions: 0 }
    }

    /// Each comes with its position. Two at once share the loads and stores, and fill each other's waits.
    #[inline(always)]
    pub fn add_sources<L: Law<N>, const K: usize>(
        &mut self,
        law: &L,
        sources: [([f64; 3], L::Source); K],
    ) {
        self.add(
            sources,
            #[inline(always)]
            |source, offset, effect| law.add_source(source, offset, effect),
        );
    }

    /// The summary comes by value, so that the loop need not read it again after each store.
    #[inline(always)]
    pub fn add_summary<L: Law<N>>(&mut self, law: &L, centre: [f64; 3], summary: L::Summary) {
        self.add(
            [(centre, summary)],
            #[inline(always)]
            |summary, offset, effect| law.add_summary(summary, offset, effect),
        );
    }

    #[inline(always)]
    fn add<S, const K: usize>(
        &mut self,
        sources: [([f64; 3], S); K],
        act: impl Fn(&S, [Packed<C, T>; 3], [Packed<C, T>; N]) -> [Packed<C, T>; N],
    ) {
        let (cpu, zero) = (self.cpu, T::Vector::<C>::zeroed());
        let mut positions = [[zero; 3]; K];
        for (vectors, (position, _)) in positions.iter_mut().zip(&sources) {
            for axis in 0..3 {
                vectors[axis] = T::splat(cpu, T::narrow(position[axis] - self.origin[axis]));
            }
        }
        for ([tx, ty, tz], effect) in &mut self.vectors {
            let mut sums = [Packed(cpu, zero); N];
            for (sum, &value) in sums.iter_mut().zip(&*effect) {
                sum.1 = value;
            }
            for (&[x, y, z], (_, source)) in positions.iter().zip(&sources) {
                let [x, y, z] = [T::vsub(cpu, *tx, x), T::vsub(cpu, *ty, y), T::vsub(cpu, *tz, z)];
                sums = act(source, [Packed(cpu, x), Packed(cpu, y), Packed(cpu, z)], sums);
            }
            for (value, sum) in effect.iter_mut().zip(sums) {
                *value = sum.1;
            }
        }
        self.interactions += K as u64;
    }

    #[inline(always)]
    pub fn effect(&self, index: usize) -> [f64; N] {
        let lanes = T::lanes::<C>();
        let rows: &[T] = cast_slice(&self.vectors[index / lanes].1);
        array::from_fn(|row| rows[row * lanes + index % lanes].into())
    }
}
