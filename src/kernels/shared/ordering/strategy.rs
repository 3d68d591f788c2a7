//! The choice of an order for the data, and of one for the computation.

use super::curve::Curve;
use super::pairs::PairOrder;

/// How particles or nodes lie in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DataOrder {
    /// As in the input.
    None,
    /// Shuffled, by this seed.
    Random(u64),
    /// As the computation first meets them. A sorted computation depends on the result, so it
    /// counts as unsorted here.
    FirstTouch,
    Curve(Curve),
    ReverseCuthillMckee,
}

/// The sequence in which pairs are computed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ComputationOrder {
    /// As in the input, wherever the data has moved.
    None,
    /// By the places of the ends on the Hilbert curve.
    Hilbert,
    /// By the places of the ends in memory.
    Sorted(PairOrder),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Strategy {
    pub data: DataOrder,
    pub computation: ComputationOrder,
}

impl Strategy {
    /// The baseline.
    pub const NONE: Self = Self { data: DataOrder::None, computation: ComputationOrder::None };

    pub fn needs_positions(self) -> bool {
        matches!(self.data, DataOrder::Curve(_)) || self.computation == ComputationOrder::Hilbert
    }
}

#[cfg(test)]
impl Strategy {
    pub fn all() -> impl Iterator<Item = Self> {
        use {ComputationOrder as C, DataOrder as D};
        let [morton, hilbert] = [Curve::Morton, Curve::Hilbert].map(D::Curve);
        let [lexicographic, blocking] =
            [PairOrder::Lexicographic, PairOrder::Blocking].map(C::Sorted);
        itertools::iproduct!(
            [D::None, D::Random(1), D::FirstTouch, morton, hilbert, D::ReverseCuthillMckee],
            [C::None, C::Hilbert, lexicographic, blocking]
        )
        .map(|(data, computation)| Self { data, computation })
    }
}
