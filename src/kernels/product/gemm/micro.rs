//! The register-tiled micro-kernel, and the loops that keep its operands in L1 and L2.

use super::delivery::Delivery;
use super::next_block::{NextBlock, Share};
use super::packer::{Chores, Packer};
use super::pairs::{deepening, sliver_tail, surplus_of_columns, take_off};
use super::quarter::Sums;
use super::terms::Term;
use super::tile::{STEP, StripRow, TileTask, Tiled};
use super::view::{View, ViewMut};
use crate::simd::{Cpu, Real};

/// The next sliver is fetched whole during a block with at least this many strips, or fewer deep ones.
const FEWEST_STRIPS: usize = 3;
/// The rows of a tile at C's lower edge. Fewer would only wait for each other's multiply-adds.
const SHORT_TILE: usize = 4;

/// Multiplies each sliver of A by every strip of a block of B, which stays in L2. Meanwhile it does
/// the chores of the next panel's `packer`, and fetches the `next_block`.
pub struct MultiplyBlock<'a, 'm, T> {
    pub slivers: View<'m, T>,
    pub strips: View<'m, T>,
    pub c: &'a mut [Term<ViewMut<'m, T>>],
    pub packer: &'a mut Packer<'m, T>,
    pub next_block: NextBlock,
    /// For Winograd's inner product: the surplus of the strips' columns, as far as it is known.
    pub surplus: Option<&'a mut [T]>,
}

/// The same in a function of its own, so that neither kernel's registers constrain the other's.
struct InPairs<'a, 'm, T>(MultiplyBlock<'a, 'm, T>);

impl<T: Real> TileTask for InPairs<'_, '_, T> {
    type Output = ();

    #[inline(always)]
    fn run<C: Cpu, const ROWS: usize, const WIDTH: usize>(self, cpu: C) {
        self.0.multiply::<C, ROWS, WIDTH, true>(cpu);
    }
}

impl<T: Real> TileTask for MultiplyBlock<'_, '_, T> {
    type Output = ();

    #[inline(always)]
    fn run<C: Cpu, const ROWS: usize, const WIDTH: usize>(self, cpu: C) {
        if self.surplus.is_some() {
            cpu.run_apart(Tiled(InPairs(self)));
        } else {
            self.multiply::<C, ROWS, WIDTH, false>(cpu);
        }
    }
}

impl<T: Real> MultiplyBlock<'_, '_, T> {
    #[inline(always)]
    fn multiply<C: Cpu, const ROWS: usize, const WIDTH: usize, const PAIRS: bool>(self, cpu: C) {
        let Self { slivers, strips, c, packer, mut next_block, mut surplus } = self;
        let (lanes, window) = (T::lanes::<C>(), c[0].block.window());
        let (rows, columns) = (window.rows(), window.columns());
        let steps = slivers.window().columns() / (ROWS * STEP);
        let sliver_bytes = slivers.window().columns() * size_of::<T>();
        let stride = sliver_bytes.div_ceil(strips.window().rows() * steps);
        let (delivery, chores) = (&mut Delivery::new(cpu, c, steps), &mut packer.chores(cpu));
        for sliver in 0..slivers.window().rows() {
            let next_sliver = slivers.window().address(sliver + 1, 0).cast_const().cast::<u8>();
            let is_short = SHORT_TILE < ROWS && rows - sliver * ROWS <= SHORT_TILE;
            let a = slivers.row(sliver);
            let (a, of_rows) = a.split_at(a.len() - sliver_tail(PAIRS));
            if PAIRS {
                chores.append_surpluses(cpu);
            }
            for (strip, column) in (0..columns).step_by(WIDTH * lanes).enumerate() {
                let b = bytemuck::cast_slice(strips.row(strip));
                let tile = Tile::<C, T, ROWS, WIDTH, PAIRS> {
                    a,
                    b,
                    surplus: match &mut surplus {
                        Some(surplus) if PAIRS => {
                            (of_rows, surplus_of_columns::<C, T, WIDTH>(cpu, surplus, (strip, b)))
                        }
                        _ => (&[], &[]),
                    },
                    next_sliver: next_sliver.wrapping_add(strip * steps * stride),
                    stride,
                    next_block: next_block.share::<C, T, WIDTH>(steps),
                };
                let vectors = (columns - column).div_ceil(lanes);
                // A tile at an edge is over too soon for a chore.
                chores.deal(if is_short || vectors < WIDTH { 0 } else { tile.b.len() / STEP });
                match vectors {
                    1 => tile.multiply::<ROWS, 1>(cpu, delivery, chores),
                    2 if const { WIDTH > 2 } => tile.multiply::<ROWS, 2>(cpu, delivery, chores),
                    3 if const { WIDTH > 3 } => tile.multiply::<ROWS, 3>(cpu, delivery, chores),
                    _ if is_short => tile.multiply::<SHORT_TILE, WIDTH>(cpu, delivery, chores),
                    _ => tile.multiply::<ROWS, WIDTH>(cpu, delivery, chores),
                }
                delivery.move_on(cpu);
            }
        }
    }
}

/// A sliver of A and a strip of B; and what to prefetch while the arithmetic leaves the memory idle.
struct Tile<'a, C: Cpu, T: Real, const ROWS: usize, const WIDTH: usize, const PAIRS: bool> {
    a: &'a [T],
    b: &'a [StripRow<C, T, WIDTH>],
    /// Of its rows and of its columns, with `PAIRS`.
    surplus: (&'a [T], &'a [T]),
    /// Where this tile's share of the next sliver starts, and the bytes of it for each step.
    next_sliver: *const u8,
    stride: usize,
    next_block: Share,
}

impl<C: Cpu, T: Real, const ROWS: usize, const WIDTH: usize, const PAIRS: bool>
    Tile<'_, C, T, ROWS, WIDTH, PAIRS>
{
    /// Computes the first `USED` vectors of `HEIGHT` rows, and meanwhile delivers the last tile.
    #[inline(always)]
    fn multiply<const HEIGHT: usize, const USED: usize>(
        &self,
        cpu: C,
        delivery: &mut Delivery<C, T, ROWS, WIDTH>,
        chores: &mut Chores<C, T, ROWS, WIDTH>,
    ) {
        let mut sums = Sums([[T::splat(cpu, T::zero()); USED]; HEIGHT]);
        if PAIRS {
            take_off::<C, T, HEIGHT, USED>(cpu, &mut sums.0, self.surplus);
        }
        let mut rows = delivery.last_tile();
        let (slivers, strips) = (self.a.chunks_exact(ROWS * STEP), self.b.chunks_exact(STEP));
        let rest = strips.remainder();
        for (index, (a, b)) in slivers.zip(strips).enumerate() {
            // A little in each step keeps the requests from queueing behind each other. Even that
            // comes in four parts: all at once, it would leave the core no multiply-adds to overlap.
            rows.advance(cpu);
            Self::add_quarter::<HEIGHT, USED, 0>(cpu, &mut sums, (a, b), chores, index);
            Self::add_quarter::<HEIGHT, USED, 1>(cpu, &mut sums, (a, b), chores, index);
            let bytes =
                ROWS * STEP * size_of::<T>() / FEWEST_STRIPS.div_ceil(deepening::<T>(PAIRS));
            cpu.prefetch_run(self.next_sliver.wrapping_add(index * self.stride), bytes);
            self.next_block.advance::<C, T, WIDTH>(cpu, index);
            Self::add_quarter::<HEIGHT, USED, 2>(cpu, &mut sums, (a, b), chores, index);
            Self::add_quarter::<HEIGHT, USED, 3>(cpu, &mut sums, (a, b), chores, index);
        }
        if !rest.is_empty() {
            rows.advance(cpu);
            let a = &self.a[self.a.len() - ROWS * STEP..];
            for (depth, b) in rest.iter().enumerate() {
                sums.add_outer_product(cpu, &a[depth..], b);
            }
        }
        delivery.hold(sums.0);
    }

    /// The chores and the outer products of one quarter of the step with this `index`.
    #[inline(always)]
    fn add_quarter<const HEIGHT: usize, const USED: usize, const PART: usize>(
        cpu: C,
        sums: &mut Sums<C, T, HEIGHT, USED, PAIRS>,
        (a, b): (&[T], &[StripRow<C, T, WIDTH>]),
        chores: &mut Chores<C, T, ROWS, WIDTH>,
        index: usize,
    ) {
        if const { HEIGHT == ROWS && USED == WIDTH } {
            chores.advance(index, PART);
        }
        sums.add_quarter::<WIDTH, PART>(cpu, a, b);
    }
}
