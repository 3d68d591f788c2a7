//! Orders that put what is used together next to each other in memory.
//!
//! An [`Order`] renumbers data, and a [`PairOrder`] sorts the computation over pairs of it.
//!
//! ```
//! use manycore::affinity::{Placement, Team};
//! use manycore::kernels::ordering::{Curve, Order};
//!
//! let team = Team::new(&Placement::unpinned(2))?;
//! let points = [[0.0, 0.0, 0.0], [9.0, 9.0, 9.0], [0.1, 0.0, 0.1]];
//! let order = Order::along_curve(&team, Curve::Hilbert, points.len(), |index| points[index])?;
//! assert_eq!(order.items(), [0, 2, 1]);
//! # Ok::<(), manycore::Error>(())
//! ```

mod cube;
mod curve;
mod cuthill_mckee;
mod gather;
mod order;
mod pairs;
mod sort;
mod spatial;
mod strategy;
#[cfg(test)]
mod tests;

pub(crate) use cube::Bounds;
pub use curve::Curve;
pub(crate) use cuthill_mckee::Graph;
pub use order::Order;
pub use pairs::PairOrder;
pub(crate) use sort::{bucket_sort, group_starts, sample_sort};
pub(crate) use spatial::{SortTimes, SpatialOrder};
pub use strategy::Strategy;
pub(crate) use strategy::{ComputationOrder, DataOrder};
