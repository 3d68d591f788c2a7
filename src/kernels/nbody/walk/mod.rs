//! The second half of a step: forces from the tree. `walker` takes one body at a time, and `group`
//! and `dual` many. All estimate the acceleration first, and then open cells by the error that it allows.

pub mod allowance;
mod dual;
mod estimate;
mod feed;
pub mod frame;
pub mod group;
mod interact;
pub mod opening;
mod pending;
mod rewalk;
mod separation;
pub mod traversal;
pub mod walker;
