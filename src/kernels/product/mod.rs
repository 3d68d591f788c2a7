//! The dense product: Strassen's algorithm, and the GEMM under it.

pub mod gemm;
pub mod strassen;
