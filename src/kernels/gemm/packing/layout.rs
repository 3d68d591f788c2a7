//! The layout of micro-panels, and the packing of whole rows into it.
//!
//! A micro-panel of A has MR rows: the first [`K_UNROLL`] entries of every row, then the next so
//! many of every row, and so on. A micro-panel of B has NR columns, stored row after row. Neither
//! layout needs a transpose, so both are moved a vector at a time. An operand may be a sum of
//! blocks, which is formed on the way.

use crate::kernels::gemm::operands::terms::{Terms, sum_row};
use crate::kernels::gemm::operands::view::{View, ViewMut};
use crate::kernels::gemm::registers::tile::{K_UNROLL, TileTask};
use crate::simd::{Cpu, Real};

/// Which operand of the product.
#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    A,
    B,
}

impl Side {
    /// Where a `vector` of a `row` is packed: in which micro-panel, and after how many elements.
    #[inline(always)]
    pub fn place<C: Cpu, T: Real, const MR: usize, const NR_VECTORS: usize>(
        self,
        row: usize,
        vector: usize,
    ) -> (usize, usize) {
        let lanes = T::lanes::<C>();
        let (iterations, within) = (vector / (K_UNROLL / lanes), vector % (K_UNROLL / lanes));
        match self {
            Self::A => (row / MR, (iterations * MR + row % MR) * K_UNROLL + within * lanes),
            Self::B => (vector / NR_VECTORS, (row * NR_VECTORS + vector % NR_VECTORS) * lanes),
        }
    }
}

/// Some rows of an operand, and the place for their packed form.
pub struct Rows<'a, T> {
    pub side: Side,
    pub sum: Terms<View<'a, T>>,
    /// Each row of this view is one micro-panel. What lies past the operand's last row is left as
    /// it was.
    pub packed: ViewMut<'a, T>,
}

impl<T: Real> Rows<'_, T> {
    /// The number of rows.
    #[inline(always)]
    pub fn count(&self) -> usize {
        self.sum[0].block.raw().rows()
    }

    /// The entries in each row.
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.sum[0].block.raw().columns()
    }
}

/// Packs a row from `column` on. It starts at a whole vector or micro-panel, so perhaps earlier.
pub struct PackRow<'a, 'm, T> {
    pub rows: &'a mut Rows<'m, T>,
    pub row: usize,
    pub column: usize,
}

impl<T: Real> TileTask for PackRow<'_, '_, T> {
    type Output = ();

    #[inline(always)]
    fn run<C: Cpu, const MR: usize, const NR_VECTORS: usize>(self, cpu: C) {
        let Self { rows: Rows { side, sum, packed }, row, column } = self;
        let width = NR_VECTORS * T::lanes::<C>();
        if *side == Side::B {
            let (_, offset) = Side::B.place::<C, T, MR, NR_VECTORS>(row, 0);
            sum_row::<C, T, NR_VECTORS>(
                cpu,
                sum,
                (row, column / width),
                #[inline(always)]
                |b_micro_panel, vectors| {
                    packed.row(b_micro_panel)[offset..][..width]
                        .copy_from_slice(bytemuck::cast_slice(&vectors))
                },
            );
        } else if K_UNROLL.is_multiple_of(width) {
            pack_row_of_a::<C, T, MR, NR_VECTORS>(cpu, sum, (row, column), packed);
        } else {
            pack_row_of_a::<C, T, MR, 1>(cpu, sum, (row, column), packed);
        }
    }
}

/// Packs a row of A, `W` vectors at a time. Their length divides [`K_UNROLL`].
#[inline(always)]
fn pack_row_of_a<C: Cpu, T: Real, const MR: usize, const W: usize>(
    cpu: C,
    sum: &Terms<View<T>>,
    (row, column): (usize, usize),
    packed: &mut ViewMut<T>,
) {
    let (a_micro_panel, offset) = Side::A.place::<C, T, MR, W>(row, 0);
    let runs: &mut [[T::Vector<C>; W]] =
        bytemuck::cast_slice_mut(&mut packed.row(a_micro_panel)[offset..]);
    let width = W * T::lanes::<C>();
    sum_row::<C, T, W>(
        cpu,
        sum,
        (row, column / width),
        #[inline(always)]
        |index, vectors| runs[Side::A.place::<C, T, MR, W>(0, index * W).1 / width] = vectors,
    );
}
