//! Other people's GEMMs, run on one tile of C for each thread of the team.
#![allow(unsafe_code)]

use std::sync::Arc;

use super::Shape;
use super::blas::Blas;
use super::partition::{Patch, Tile, by_thread};
use super::terms::Product;
use super::view::{View, ViewMut, Window};
use crate::affinity::Placement;
use crate::simd::Real;

/// Cuts fall on multiples of the libraries' usual register tiles.
pub const TILE: Tile = (8, 16);

/// A single-threaded GEMM from outside this crate.
#[derive(Clone, Debug)]
pub enum Library {
    MatrixMultiply,
    Blas(Arc<Blas>),
}

/// One thread's part in a library's products of one shape.
pub struct Member {
    library: Library,
    patch: Patch,
}

impl Library {
    /// The members in thread order.
    pub fn members(&self, placement: &Placement, shape: Shape) -> Vec<Member> {
        let mut patches = by_thread(placement, shape, TILE);
        patches.sort_by_key(|patch| patch.threads[0]);
        patches.into_iter().map(|patch| Member { library: self.clone(), patch }).collect()
    }
}

impl Member {
    /// Carries out this thread's tile of the product.
    ///
    /// # Safety
    /// Nothing but the other members touches the destination, and nothing writes the operands.
    pub unsafe fn multiply<T: Real>(&self, product: &Product<Window<T>>) {
        let (&[a], &[b], &[c]) = (&product.a[..], &product.b[..], &product.c[..]) else {
            unreachable!("no level is fused over a library")
        };
        let Patch { rows, columns, .. } = &self.patch;
        if rows.is_empty() || columns.is_empty() {
            return;
        }
        let depth = 0..a.block.columns();
        let (alpha, beta) = (a.sign * b.sign * c.sign, if c.overwrite { 0.0 } else { 1.0 });
        let (a, b) =
            (a.block.part(rows.clone(), depth.clone()), b.block.part(depth, columns.clone()));
        // SAFETY: nobody writes the operands, and the members' patches are disjoint.
        let (a, b, c) =
            unsafe { (a.read(), b.read(), c.block.part(rows.clone(), columns.clone()).write()) };
        match &self.library {
            Library::MatrixMultiply => matrix_multiply(alpha, a, b, beta, c),
            Library::Blas(blas) => blas.gemm(T::narrow(alpha), a, b, T::narrow(beta), c),
        }
    }
}

fn matrix_multiply<T: Real>(alpha: f64, a: View<T>, b: View<T>, beta: f64, c: ViewMut<T>) {
    let (a, b, c) = (a.window(), b.window(), c.window());
    let Shape { m, k, n } = Shape::of(a, b, c);
    let [lda, ldb, ldc] = [a, b, c].map(|window| window.stride() as isize);
    let [a, b, c] = [a, b, c].map(|window| window.address(0, 0));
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
