//! Forces from the tree. `walker` takes one body at a time, and `group` and `dual` many. All
//! estimate the acceleration first, and then open cells by a tolerance relative to it.

mod dual;
mod estimate;
pub mod frame;
pub mod group;
pub mod interact;
mod interaction_list;
mod near;
pub mod opening;
mod pending;
mod rewalk;
pub mod tolerance;
pub mod traversal;
pub mod walker;
