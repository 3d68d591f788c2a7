//! Unknowns of several components each, in an order in memory that is a type parameter.

use std::marker::PhantomData;
use std::ops::{Index, IndexMut, Range};

use super::{Buffer, MemoryTracer, Untraced};
use crate::Result;

const VALUES_PER_LINE: usize = 8;

/// [`UnknownMajor`] or [`PropertyMajor`].
pub trait Layout: Send + Sync + 'static {
    /// Whether the components of each unknown lie together.
    const BY_UNKNOWN: bool;
}

/// The components of each unknown lie together: an array of structures.
#[derive(Debug)]
pub enum UnknownMajor {}

/// Each component lies together for all unknowns: a structure of arrays.
#[derive(Debug)]
pub enum PropertyMajor {}

impl Layout for UnknownMajor {
    const BY_UNKNOWN: bool = true;
}

impl Layout for PropertyMajor {
    const BY_UNKNOWN: bool = false;
}

/// Values indexed by `(unknown, component)`, so that an algorithm is written once for both layouts.
///
/// ```
/// use manycore::data::{Layout, PropertyMajor, UnknownMajor, Unknowns};
///
/// fn drift<L: Layout>() -> manycore::Result<f64> {
///     let mut particles = Unknowns::<L>::zeros(100, 2)?;
///     particles[(7, 1)] = 3.0;
///     particles.update(0..100, |_, particle| particle[0] += 0.5 * particle[1]);
///     Ok(particles[(7, 0)])
/// }
/// assert_eq!([drift::<UnknownMajor>()?, drift::<PropertyMajor>()?], [1.5; 2]);
/// # Ok::<(), manycore::Error>(())
/// ```
#[derive(Debug)]
pub struct Unknowns<L> {
    unknowns: usize,
    components: usize,
    /// The distance between the starts of two unknowns, or of two components.
    stride: usize,
    values: Buffer<f64>,
    /// One unknown, where its components do not lie together.
    gathered: Vec<f64>,
    layout: PhantomData<L>,
}

impl<L: Layout> Unknowns<L> {
    /// Zeros, on pages near the calling thread. Give each thread a container of its own.
    pub fn zeros(unknowns: usize, components: usize) -> Result<Self> {
        // An odd count of cache lines keeps the components out of each other's cache sets.
        let padded = (unknowns.div_ceil(VALUES_PER_LINE) | 1).saturating_mul(VALUES_PER_LINE);
        let (runs, stride) =
            if L::BY_UNKNOWN { (unknowns, components) } else { (components, padded) };
        let values = Buffer::touched(runs.saturating_mul(stride))?;
        let gathered = vec![0.0; if L::BY_UNKNOWN { 0 } else { components }];
        Ok(Self { unknowns, components, stride, values, gathered, layout: PhantomData })
    }

    /// The number of unknowns.
    pub fn unknowns(&self) -> usize {
        self.unknowns
    }

    /// The number of components of each unknown.
    pub fn components(&self) -> usize {
        self.components
    }

    /// All values in their order in memory, with any padding.
    pub(crate) fn stored(&self) -> &[f64] {
        &self.values
    }

    /// Calls `change` with the index and the components of each of `unknowns` in turn.
    ///
    /// # Panics
    /// If the range is out of bounds.
    #[inline(always)]
    pub fn update(&mut self, unknowns: Range<usize>, mut change: impl FnMut(usize, &mut [f64])) {
        self.update_traced(
            unknowns,
            &mut Untraced,
            #[inline(always)]
            |index, values, _| change(index, values),
        );
    }

    /// The container reports its own accesses to the tracer, and `change` reports the rest.
    #[inline(always)]
    pub(crate) fn update_traced<P: MemoryTracer>(
        &mut self,
        unknowns: Range<usize>,
        tracer: &mut P,
        mut change: impl FnMut(usize, &mut [f64], &mut P),
    ) {
        let (Range { start, end }, stride) = (unknowns, self.stride);
        assert!(
            start <= end && end <= self.unknowns,
            "{start}..{end} of {} unknowns",
            self.unknowns
        );
        let (values, gathered) = (&mut self.values[..], &mut self.gathered[..]);
        if L::BY_UNKNOWN {
            for index in start..end {
                change(index, &mut values[index * stride..][..stride], tracer);
            }
            return;
        }
        for index in start..end {
            let mut rest = &values[..];
            for slot in gathered.iter_mut() {
                let component = rest.split_off(..stride).expect("each component has a stride");
                tracer.touch(&component[index]);
                *slot = component[index];
            }
            change(index, gathered, tracer);
            let mut rest = &mut values[..];
            for slot in gathered.iter() {
                let component = rest.split_off_mut(..stride).expect("each component has a stride");
                tracer.touch(&component[index]);
                component[index] = *slot;
            }
        }
    }

    #[inline]
    fn place(&self, (unknown, component): (usize, usize)) -> usize {
        assert!(
            unknown < self.unknowns && component < self.components,
            "the index is out of bounds"
        );
        let (run, along) = if L::BY_UNKNOWN { (unknown, component) } else { (component, unknown) };
        run * self.stride + along
    }
}

impl<L: Layout> Index<(usize, usize)> for Unknowns<L> {
    type Output = f64;

    #[inline]
    fn index(&self, at: (usize, usize)) -> &f64 {
        &self.values[self.place(at)]
    }
}

impl<L: Layout> IndexMut<(usize, usize)> for Unknowns<L> {
    #[inline]
    fn index_mut(&mut self, at: (usize, usize)) -> &mut f64 {
        let place = self.place(at);
        &mut self.values[place]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn numbered<L: Layout>() -> Unknowns<L> {
        let mut all = Unknowns::zeros(3, 2).unwrap();
        all.update(1..3, |index, values| values.copy_from_slice(&[index as f64, -(index as f64)]));
        all[(0, 1)] = 9.0;
        assert_eq!((all.unknowns(), all.components(), all[(2, 1)]), (3, 2, -2.0));
        all
    }

    #[test]
    fn the_type_sets_the_order_in_memory() {
        assert_eq!(numbered::<UnknownMajor>().values[..], [0.0, 9.0, 1.0, -1.0, 2.0, -2.0]);
        let apart = numbered::<PropertyMajor>().values;
        assert_eq!([&apart[..3], &apart[8..11]], [[0.0, 1.0, 2.0], [9.0, -1.0, -2.0]]);
        assert!(Unknowns::<PropertyMajor>::zeros(usize::MAX, 2).is_err());
    }

    #[test]
    #[should_panic = "out of bounds"]
    fn an_index_cannot_reach_the_next_unknown() {
        let _ = numbered::<UnknownMajor>()[(0, 2)];
    }
}
