//! The choice of an order for the data, and of one for the computation.

use std::str::FromStr;

use itertools::iproduct;

use super::curve::Curve;
use super::pairs::PairOrder;
use crate::{Error, Result};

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

/// An order for the nodes of a mesh, and one for its edges. Parse `NODES+EDGES` to choose them.
///
/// Nodes take `none`, `random`, `first-touch`, `morton`, `hilbert` or `rcm`, and edges `none`,
/// `lexicographic`, `hilbert` or `blocking`. The default, `rcm+lexicographic`, needs no coordinates.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Strategy {
    pub(crate) data: DataOrder,
    pub(crate) computation: ComputationOrder,
}

impl Strategy {
    /// The baseline.
    pub(crate) const NONE: Self =
        Self { data: DataOrder::None, computation: ComputationOrder::None };

    pub(crate) fn needs_positions(self) -> bool {
        matches!(self.data, DataOrder::Curve(_)) || self.computation == ComputationOrder::Hilbert
    }

    /// Every combination, `none+none` first. `seed` is that of the shuffle.
    pub(crate) fn named(seed: u64) -> impl Iterator<Item = (String, Self)> {
        let data = [
            ("none", DataOrder::None),
            ("random", DataOrder::Random(seed)),
            ("first-touch", DataOrder::FirstTouch),
            ("morton", DataOrder::Curve(Curve::Morton)),
            ("hilbert", DataOrder::Curve(Curve::Hilbert)),
            ("rcm", DataOrder::ReverseCuthillMckee),
        ];
        let computation = [
            ("none", ComputationOrder::None),
            ("lexicographic", ComputationOrder::Sorted(PairOrder::Lexicographic)),
            ("hilbert", ComputationOrder::Hilbert),
            ("blocking", ComputationOrder::Sorted(PairOrder::Blocking)),
        ];
        iproduct!(data, computation).map(|((first, data), (second, computation))| {
            (format!("{first}+{second}"), Self { data, computation })
        })
    }

    #[cfg(test)]
    pub(crate) fn all() -> impl Iterator<Item = Self> {
        Self::named(1).map(|(_, strategy)| strategy)
    }
}

impl Default for Strategy {
    fn default() -> Self {
        Self {
            data: DataOrder::ReverseCuthillMckee,
            computation: ComputationOrder::Sorted(PairOrder::Lexicographic),
        }
    }
}

impl FromStr for Strategy {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let found = Self::named(0).find(|(known, _)| known == name);
        found.map(|(_, strategy)| strategy).ok_or_else(|| {
            Error::Input(format!("`{name}` is no pair of orders, as hilbert+lexicographic is"))
        })
    }
}
