//! A study's folder: its records as they come, and what resuming needs.

mod folder;
mod journal;

pub use folder::Store;
