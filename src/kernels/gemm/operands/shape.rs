//! The extents of a product.

use super::view::RawView;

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

    /// The shape of `c = a·b`. Panics unless the three views make a product.
    pub(crate) fn of<T: Copy>(a: &RawView<T>, b: &RawView<T>, c: &RawView<T>) -> Self {
        assert_eq!((a.rows(), a.columns(), b.columns()), (c.rows(), b.rows(), c.columns()));
        Self { m: a.rows(), k: a.columns(), n: b.columns() }
    }
}
