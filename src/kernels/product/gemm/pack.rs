//! Copies operands, summing them on the way, into the order in which the micro-kernel reads.
//!
//! Each `ROWS` rows of A make a sliver: the first [`STEP`] of every row, then the second of every
//! row, and so on. Each `WIDTH` vectors of B's columns make a strip, stored row after row. Neither
//! layout needs a transpose; both are moved a vector at a time.

use super::terms::{Terms, sum_row};
use super::tile::{STEP, TileTask};
use super::view::{View, ViewMut};
use crate::simd::{Cpu, Real};

#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    A,
    B,
}

impl Side {
    /// Where a vector of a row goes: into which sliver or strip, and after how many elements.
    #[inline(always)]
    pub fn place<C: Cpu, T: Real, const ROWS: usize, const WIDTH: usize>(
        self,
        row: usize,
        vector: usize,
    ) -> (usize, usize) {
        let lanes = T::lanes::<C>();
        let (steps, within) = (vector / (STEP / lanes), vector % (STEP / lanes));
        match self {
            Self::A => (row / ROWS, (steps * ROWS + row % ROWS) * STEP + within * lanes),
            Self::B => (vector / WIDTH, (row * WIDTH + vector % WIDTH) * lanes),
        }
    }
}

/// Some rows of an operand, and the place for their packed form.
pub struct Rows<'a, T> {
    pub side: Side,
    pub sum: Terms<View<'a, T>>,
    /// A sliver or a strip in each row. What lies past the operand's last row is left as it was.
    pub packed: ViewMut<'a, T>,
}

impl<T: Real> Rows<'_, T> {
    #[inline(always)]
    pub fn count(&self) -> usize {
        self.sum[0].block.window().rows()
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.sum[0].block.window().columns()
    }
}

/// Packs a row from `column` on, and perhaps a little before it.
pub struct PackRow<'a, 'm, T> {
    pub rows: &'a mut Rows<'m, T>,
    pub row: usize,
    pub column: usize,
}

impl<T: Real> TileTask for PackRow<'_, '_, T> {
    type Output = ();

    #[inline(always)]
    fn run<C: Cpu, const ROWS: usize, const WIDTH: usize>(self, cpu: C) {
        let Self { rows: Rows { side, sum, packed }, row, column } = self;
        let width = WIDTH * T::lanes::<C>();
        if *side == Side::B {
            let (_, offset) = Side::B.place::<C, T, ROWS, WIDTH>(row, 0);
            sum_row::<C, T, WIDTH>(
                cpu,
                sum,
                (row, column / width),
                #[inline(always)]
                |strip, vectors| {
                    packed.row(strip)[offset..][..width]
                        .copy_from_slice(bytemuck::cast_slice(&vectors))
                },
            );
        } else if STEP.is_multiple_of(width) {
            into_sliver::<C, T, ROWS, WIDTH>(cpu, sum, (row, column), packed);
        } else {
            into_sliver::<C, T, ROWS, 1>(cpu, sum, (row, column), packed);
        }
    }
}

/// Moves `W` vectors at a time, which divide a step.
#[inline(always)]
fn into_sliver<C: Cpu, T: Real, const ROWS: usize, const W: usize>(
    cpu: C,
    sum: &Terms<View<T>>,
    (row, column): (usize, usize),
    packed: &mut ViewMut<T>,
) {
    let (sliver, offset) = Side::A.place::<C, T, ROWS, W>(row, 0);
    let runs: &mut [[T::Vector<C>; W]] =
        bytemuck::cast_slice_mut(&mut packed.row(sliver)[offset..]);
    let width = W * T::lanes::<C>();
    sum_row::<C, T, W>(
        cpu,
        sum,
        (row, column / width),
        #[inline(always)]
        |index, vectors| runs[Side::A.place::<C, T, ROWS, W>(0, index * W).1 / width] = vectors,
    );
}
