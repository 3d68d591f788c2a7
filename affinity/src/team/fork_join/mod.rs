//! How a region starts on a team's threads, and how it ends.

mod dispatch;
mod tree;

pub(super) use dispatch::Dispatcher;
