//! Runs a single-threaded GEMM from another library on one submatrix of C for each thread.
#![allow(unsafe_code)]

use std::sync::Arc;

use super::blas::Blas;
use crate::affinity::Placement;
use crate::kernels::gemm::operands::shape::Shape;
use crate::kernels::gemm::operands::terms::Product;
use crate::kernels::gemm::operands::view::{RawView, View, ViewMut};
use crate::kernels::gemm::registers::tile::TileSize;
use crate::kernels::gemm::threads::partition::{Submatrix, by_thread};
use crate::simd::Real;

/// C is cut at multiples of this, which suits the libraries' usual register tiles.
pub const TILE: TileSize = (8, 16);

/// A single-threaded GEMM from outside this crate.
#[derive(Clone, Debug)]
pub enum Library {
    MatrixMultiply,
    Blas(Arc<Blas>),
}

/// One thread's handle on a library's products of one shape.
pub struct LibraryThread {
    library: Library,
    submatrix: Submatrix,
}

impl Library {
    /// A handle for each thread, in the team's order.
    pub fn per_thread(&self, placement: &Placement, shape: Shape) -> Vec<LibraryThread> {
        let mut submatrices = by_thread(placement, shape, TILE);
        submatrices.sort_by_key(|submatrix| submatrix.threads[0]);
        submatrices
            .into_iter()
            .map(|submatrix| LibraryThread { library: self.clone(), submatrix })
            .collect()
    }
}

impl LibraryThread {
    /// Computes this thread's submatrix of the product.
    ///
    /// # Safety
    /// Only the other threads' calls touch the destination, and nothing writes the operands.
    pub unsafe fn multiply<T: Real>(&self, product: &Product<RawView<T>>) {
        let (&[a], &[b], &[c]) = (&product.a[..], &product.b[..], &product.c[..]) else {
            unreachable!("no level is fused over a library")
        };
        let Submatrix { rows, columns, .. } = &self.submatrix;
        if rows.is_empty() || columns.is_empty() {
            return;
        }
        let ks = 0..a.block.columns();
        let (alpha, beta) = (a.sign * b.sign * c.sign, if c.overwrite { 0.0 } else { 1.0 });
        let (a, b) = (a.block.part(rows.clone(), ks.clone()), b.block.part(ks, columns.clone()));
        // SAFETY: nobody writes the operands, and the threads' submatrices are disjoint.
        let (a, b, c) =
            unsafe { (a.read(), b.read(), c.block.part(rows.clone(), columns.clone()).write()) };
        match &self.library {
            Library::MatrixMultiply => matrix_multiply(alpha, a, b, beta, c),
            Library::Blas(blas) => blas.gemm(T::narrow(alpha), a, b, T::narrow(beta), c),
        }
    }
}

fn matrix_multiply<T: Real>(alpha: f64, a: View<T>, b: View<T>, beta: f64, c: ViewMut<T>) {
    let (a, b, c) = (a.raw(), b.raw(), c.raw());
    let Shape { m, k, n } = Shape::of(a, b, c);
    let [lda, ldb, ldc] = [a, b, c].map(|raw| raw.stride() as isize);
    let [a, b, c] = [a, b, c].map(|raw| raw.address(0, 0));
    // SAFETY: the views may be read and written as their types say, `Shape::of` has checked their
    // extents, and `Real` is sealed, so its size tells f64 from f32.
    unsafe {
        if size_of::<T>() == size_of::<f64>() {
            matrixmultiply::dgemm(
                m,
                k,
                n,
                alpha,
                a.cast(),
                lda,
                1,
                b.cast(),
                ldb,
                1,
                beta,
                c.cast(),
                ldc,
                1,
            );
        } else {
            let (alpha, beta) = (alpha as f32, beta as f32);
            matrixmultiply::sgemm(
                m,
                k,
                n,
                alpha,
                a.cast(),
                lda,
                1,
                b.cast(),
                ldb,
                1,
                beta,
                c.cast(),
                ldc,
                1,
            );
        }
    }
}
