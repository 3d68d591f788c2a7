//! What a program tells the tree.

use bytemuck::Pod;

use crate::kernels::tree::precision::Precision;
use crate::simd::Vector;

/// Describes a law whose effect is Σ strength × offset / (offset² + softening²)^(3/2), such as that
/// of Biot and Savart. It is the curl of three potentials, which the tree can expand by itself.
pub struct VectorPotential<S> {
    /// The strength in a source's summary. Its length must be the source's weight.
    pub strength: fn(&S) -> [f64; 3],
    /// It may be 0.
    pub softening: f64,
    /// The size of a typical effect.
    pub typical: f64,
    /// About the RMS error that is wanted, as a part of that.
    pub error: f64,
}

/// How sources act at a distance. Their effects are `N` numbers each, and add up.
///
/// Mark the two `add` methods as `#[inline(always)]`. Each lane of their vectors is one target.
pub trait Law<const N: usize>: Sync {
    /// A particle, or whatever else acts from one position.
    type Source: Pod + Send + Sync;
    /// What stands in for a cluster of sources, seen from afar. That of no sources is all zeros.
    type Summary: Pod + Send + Sync;

    /// Where a source lies.
    fn position(&self, source: &Self::Source) -> [f64; 3];

    /// Where the effect is wanted for a source: at its position, or else near it.
    fn target(&self, source: &Self::Source) -> [f64; 3] {
        self.position(source)
    }

    /// How strong a source is, never below zero. A cluster's centre is the mean position of its
    /// sources, by weight. A source without weight has no effect, and is a target only.
    fn weight(&self, source: &Self::Source) -> f64;

    /// A cluster of one source, about its position. It must act just as the source does.
    fn summarise(&self, source: &Self::Source) -> Self::Summary;

    /// Adds a `part` whose centre lies at `offset` from that of the `whole`.
    fn merge(&self, whole: &mut Self::Summary, part: &Self::Summary, offset: [f64; 3]);

    /// Whether a cluster, whose sources lie within `radius` of its centre, is good enough for targets
    /// at this squared distance and beyond. The tree asks only where the distance exceeds the radius.
    fn accepts(&self, summary: &Self::Summary, radius: f64, squared_distance: f64) -> bool;

    /// Adds a source's effect on targets at `offset` from it. One of them may be its own.
    fn add_source<V: Vector>(
        &self,
        source: &Self::Source,
        offset: [V; 3],
        effect: [V; N],
    ) -> [V; N];

    /// Adds a cluster's effect on targets at `offset` from its centre.
    fn add_summary<V: Vector>(
        &self,
        summary: &Self::Summary,
        offset: [V; 3],
        effect: [V; N],
    ) -> [V; N];

    /// With this, clusters act by the tree's own series, and `accepts` and `merge` are not used.
    fn vector_potential(&self) -> Option<VectorPotential<Self::Summary>> {
        None
    }

    /// What the vectors hold. `Mixed` is faster, where the values fit the range of `f32`, and no pair
    /// that matters is thousands of times as close as neighbours usually are.
    fn precision(&self) -> Precision {
        Precision::F64
    }
}
