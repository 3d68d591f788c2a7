//! The loops around the macro-kernel: their block sizes, and how an L3 group shares them.

pub mod blocking;
pub mod l3_group;
mod work_sharing;
