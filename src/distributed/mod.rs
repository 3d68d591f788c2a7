//! A [`tree`] and a [`mesh`] for your own programs, on one team of threads or across MPI ranks.
//!
//! A program is the same either way, and has no messages in it. Start with [`Job`].

mod collectives;
mod halo;
pub(crate) mod jacobi;
mod job;
mod launcher;
#[cfg_attr(not(feature = "mpi"), path = "no_link.rs")]
mod link;
pub(crate) mod mapper;
pub mod mesh;
pub(crate) mod nbody;
mod node;
mod notices;
mod ranks;
pub mod tree;

pub use job::Job;
pub(crate) use launcher::Launch;
pub(crate) use ranks::{Ranks, Traffic};
