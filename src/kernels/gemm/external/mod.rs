//! GEMMs from other libraries: `matrixmultiply`, and a BLAS that is loaded at run time.

pub mod blas;
pub mod library;
