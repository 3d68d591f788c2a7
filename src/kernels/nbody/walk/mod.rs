//! The second half of a step: forces from the tree. `walker` takes one body at a time, and `group`
//! many. Both estimate the acceleration first, and then open cells by the error that it allows.

pub mod allowance;
pub mod descent;
pub mod estimate;
mod feed;
pub mod frame;
pub mod group;
pub mod grouping;
mod interact;
pub mod opening;
pub mod walker;
