//! The kernels of the locality and layout studies.

pub mod dirichlet;
pub mod moldyn;
pub mod particles;
pub mod scatter;
pub mod sph;
