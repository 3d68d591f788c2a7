//! One problem across the processes that an MPI launcher started. The kernels know nothing of it.

mod collectives;
mod halo;
pub mod jacobi;
mod launcher;
#[cfg_attr(not(feature = "mpi"), path = "no_link.rs")]
mod link;
pub mod mapper;
pub mod nbody;
mod node;
mod notices;
mod ranks;
pub mod scatter;

pub use ranks::{Ranks, Traffic};
