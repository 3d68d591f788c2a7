//! The octree that gravity and any other law share. [`driver`] runs its stages: the sort, the build,
//! the import of other ranks' points, and the load-balanced walk.
//!
//! The tree's shape depends on positions and weights alone. Other data of a cell lies in tables beside it.

pub mod balance;
pub mod build;
mod chunks;
mod cost;
pub mod descent;
pub mod driver;
pub mod essential;
pub mod grouping;
mod point;
mod precision;
pub mod program;
pub mod schedule;
pub mod series;

pub use balance::Balance;
pub use cost::{Cost, Phases, Work};
pub use point::{LARGEST_VALUE, MAX_BODIES, Point, is_usable, require_room};
pub use precision::Precision;
