//! General matrix products on a team: the base case under Strassen.
//!
//! The native GEMM multiplies sums of blocks and adds the result to several destinations, which
//! is all that fused Strassen needs of it.

mod blas;
mod blocking;
mod chore;
mod crew;
mod delivery;
mod homes;
pub mod library;
mod micro;
pub mod native;
mod next_block;
mod pack;
mod packer;
pub mod pairs;
mod partition;
mod pieces;
mod quarter;
pub mod terms;
mod tile;
pub mod view;

pub use blas::Blas;
pub use homes::Homes;
pub use library::Library;
use view::Window;

/// The extents of a product: an m×k matrix times a k×n matrix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    /// The rows of A and of C.
    pub m: usize,
    /// The columns of A, and the rows of B.
    pub k: usize,
    /// The columns of B and of C.
    pub n: usize,
}

impl Shape {
    /// The product of two n×n matrices.
    pub fn square(n: usize) -> Self {
        Self { m: n, k: n, n }
    }

    /// The operations of the classical product, 2mnk.
    pub(crate) fn flops(self) -> f64 {
        2.0 * self.m as f64 * self.k as f64 * self.n as f64
    }

    pub(crate) fn shortest(self) -> usize {
        self.m.min(self.k).min(self.n)
    }

    /// The shape of the products after `levels` halvings, with odd edges dropped.
    pub(crate) fn halved(self, levels: u32) -> Self {
        Self { m: self.m >> levels, k: self.k >> levels, n: self.n >> levels }
    }

    /// Panics unless the three windows make a product.
    fn of<T: Copy>(a: &Window<T>, b: &Window<T>, c: &Window<T>) -> Self {
        assert_eq!((a.rows(), a.columns(), b.columns()), (c.rows(), b.rows(), c.columns()));
        Self { m: a.rows(), k: a.columns(), n: b.columns() }
    }
}
