//! The SIMD kernel of the group walk: a list of sources acts on a vector of targets at a time.
//! Lanes never mix, so a body's force does not depend on which others share its vector.

use crate::simd::{Cpu, Real, Task};

/// The most lanes of any instruction set.
pub const WIDEST: usize = 16;

/// What the kernel sums besides the acceleration, as its `EXTRA`: nothing, Σ m/r, or Σ m/r³.
pub const NOTHING: u8 = 0;
pub const POTENTIAL: u8 = 1;
pub const TIDE: u8 = 2;

/// The x, y, z and masses of some sources, in a group's own units.
type Sources<'a, T> = [&'a [T]; 4];

/// Up to one vector of targets, and their sums so far.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct Targets<T> {
    pub position: [[T; WIDEST]; 3],
    pub acceleration: [[f64; WIDEST]; 3],
    pub extra: [f64; WIDEST],
    /// The sources that were too close to be trusted, and so were left out.
    pub too_close: [f64; WIDEST],
}

impl<T: Real> Targets<T> {
    pub fn new() -> Self {
        Self {
            position: [[T::zero(); WIDEST]; 3],
            acceleration: [[0.0; WIDEST]; 3],
            extra: [0.0; WIDEST],
            too_close: [0.0; WIDEST],
        }
    }
}

/// Squared lengths in the group's units.
#[derive(Clone, Copy)]
pub struct Lengths<T> {
    pub softening: T,
    pub too_close: T,
}

/// How the kernel computes inverse distances.
#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    /// By the hardware's estimate of a square root, where it has one.
    Approximate,
    Exact,
    /// Exact, and counting the pairs that are too close.
    Checked,
}

/// Adds the pull of `sources` to `targets`.
pub struct Interact<'a, T, const EXTRA: u8> {
    pub sources: Sources<'a, T>,
    pub mode: Mode,
    pub lengths: Lengths<T>,
    pub targets: &'a mut [Targets<T>],
}

impl<T: Real, const EXTRA: u8> Task for Interact<'_, T, EXTRA> {
    type Output = ();

    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) {
        let Self { sources, mode, lengths, targets } = self;
        match mode {
            Mode::Checked => {
                for single in targets.iter_mut().map(std::array::from_mut) {
                    interact::<C, T, 1, true, true, EXTRA>(cpu, sources, lengths, single);
                }
            }
            Mode::Approximate if const { size_of::<T>() < size_of::<f64>() } => {
                in_pairs::<C, T, false, EXTRA>(cpu, sources, lengths, targets)
            }
            _ => in_pairs::<C, T, true, EXTRA>(cpu, sources, lengths, targets),
        }
    }
}

/// Two vectors at once hide the latency of the square root, where registers allow.
#[inline(always)]
fn in_pairs<C: Cpu, T: Real, const EXACT: bool, const EXTRA: u8>(
    cpu: C,
    sources: Sources<T>,
    lengths: Lengths<T>,
    mut targets: &mut [Targets<T>],
) {
    if const { C::REGISTER_COUNT >= 32 } {
        let pairs;
        (pairs, targets) = targets.as_chunks_mut::<2>();
        for pair in pairs {
            interact::<C, T, 2, EXACT, false, EXTRA>(cpu, sources, lengths, pair);
        }
    }
    for single in targets.iter_mut().map(std::array::from_mut) {
        interact::<C, T, 1, EXACT, false, EXTRA>(cpu, sources, lengths, single);
    }
}

#[inline(always)]
fn interact<
    C: Cpu,
    T: Real,
    const N: usize,
    const EXACT: bool,
    const CHECKED: bool,
    const EXTRA: u8,
>(
    cpu: C,
    [x, y, z, mass]: Sources<T>,
    lengths: Lengths<T>,
    targets: &mut [Targets<T>; N],
) {
    let (zero, one) = (T::splat(cpu, T::zero()), T::splat(cpu, T::one()));
    let (softening, limit) = (T::splat(cpu, lengths.softening), T::splat(cpu, lengths.too_close));
    let mut positions = [[zero; 3]; N];
    for (position, targets) in positions.iter_mut().zip(&*targets) {
        let [x, y, z] = &targets.position;
        *position = [T::load::<C>(x), T::load::<C>(y), T::load::<C>(z)];
    }
    let mut sums = [[zero; 5]; N];
    for (((&x, &y), &z), &mass) in x.iter().zip(y).zip(z).zip(mass) {
        let (x, y, z, mass) =
            (T::splat(cpu, x), T::splat(cpu, y), T::splat(cpu, z), T::splat(cpu, mass));
        for (position, [ax, ay, az, extra, too_close]) in positions.iter().zip(&mut sums) {
            let (dx, dy, dz) = (
                T::vsub(cpu, x, position[0]),
                T::vsub(cpu, y, position[1]),
                T::vsub(cpu, z, position[2]),
            );
            let squared = T::fma(cpu, dz, dz, T::fma(cpu, dy, dy, T::fma(cpu, dx, dx, softening)));
            let inverse = if CHECKED {
                *too_close =
                    T::if_less(cpu, squared, limit, T::vadd(cpu, *too_close, one), *too_close);
                T::if_less(cpu, squared, limit, zero, T::rsqrt(cpu, squared))
            } else if EXACT {
                T::rsqrt(cpu, squared)
            } else {
                T::fast_rsqrt(cpu, squared)
            };
            let term = T::vmul(cpu, mass, inverse);
            let strength = T::vmul(cpu, term, T::vmul(cpu, inverse, inverse));
            *ax = T::fma(cpu, strength, dx, *ax);
            *ay = T::fma(cpu, strength, dy, *ay);
            *az = T::fma(cpu, strength, dz, *az);
            if EXTRA != NOTHING {
                *extra = T::vadd(cpu, *extra, if EXTRA == TIDE { strength } else { term });
            }
        }
    }
    for (targets, sums) in targets.iter_mut().zip(sums) {
        let Targets { acceleration: [ax, ay, az], extra, too_close, .. } = targets;
        let [x, y, z, terms, count] = sums;
        add_lanes::<C, T>(ax, x);
        add_lanes::<C, T>(ay, y);
        add_lanes::<C, T>(az, z);
        if EXTRA != NOTHING {
            add_lanes::<C, T>(extra, terms);
        }
        if CHECKED {
            add_lanes::<C, T>(too_close, count);
        }
    }
}

/// Takes the vector by value, which lets the loop above keep its sums in registers.
#[inline(always)]
fn add_lanes<C: Cpu, T: Real>(totals: &mut [f64; WIDEST], vector: T::Vector<C>) {
    let lanes: &[T] = bytemuck::cast_slice(std::slice::from_ref(&vector));
    totals.iter_mut().zip(lanes).for_each(|(total, &lane)| *total += lane.into());
}
