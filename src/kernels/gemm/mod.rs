//! General matrix products on a team: the base case under Strassen.
//!
//! The native GEMM multiplies sums of blocks and adds the result to several destinations, which
//! is all that fused Strassen needs of it. It follows BLIS and uses its words. C is stored by rows,
//! so A and B trade places in the caches: a micro-panel of A stays in L1 and a block of B in L2,
//! while the panels of both share L3. An *L3 group* is the threads that share those panels.
//!
//! Start at [`native`]. Each module uses only those before it in this order: [`operands`],
//! [`registers`], [`packing`], [`kernel`], [`threads`], [`loops`], [`native`], [`external`].
//! Small and thin products skip the packing: see [`unpacked`] and [`dot`].

pub mod dot;
pub mod external;
mod kernel;
mod loops;
pub mod native;
pub mod operands;
mod packing;
pub mod registers;
pub mod threads;
pub mod unpacked;

pub use external::blas::Blas;
pub use external::library::Library;
pub use operands::shape::Shape;
