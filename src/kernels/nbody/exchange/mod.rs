//! What ranks exchange before a walk: migrating bodies, and essential points.

mod clipping;
pub mod essential;
pub mod migration;
