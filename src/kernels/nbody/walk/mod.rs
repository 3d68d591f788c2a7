//! The second half of a step: forces from the tree. `walker` takes one body at a time, and `group`
//! and `dual` many. All estimate the acceleration first, and then open cells by the error that it allows.

pub mod allowance;
pub mod dual;
pub mod estimate;
mod feed;
pub mod frame;
pub mod group;
mod interact;
pub mod opening;
mod pending;
mod separation;
pub mod walker;
