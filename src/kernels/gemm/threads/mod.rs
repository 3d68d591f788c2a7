//! Which threads compute each part of C, and which own its pages.

pub mod ownership;
pub mod partition;
