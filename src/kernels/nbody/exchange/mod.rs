//! Between building and walking, when ranks share a system: the bodies and the points that they trade.

mod clipping;
pub mod essential;
pub mod migration;
