//! The register tile, and the arithmetic on it.

pub mod accumulators;
pub mod inner_product;
pub mod tile;
