//! The two measures of a residual r = b − Ax, as the sums of squares that threads add up.

use std::iter::Sum;
use std::ops::{Add, AddAssign};

use bytemuck::{Pod, Zeroable};

/// Shares of (‖r‖/‖b‖)², and of (‖D⁻¹r‖/‖D⁻¹b‖)² with D the diagonal. In the second, no row can
/// hide the others by its size.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Squares(pub [f64; 2]);

impl Squares {
    pub fn plain(self) -> f64 {
        self.0[0]
    }

    pub fn scaled(self) -> f64 {
        self.0[1]
    }

    /// Whether both norms are at most `factor` times those of `other`.
    pub fn is_within(self, factor: f64, other: Self) -> bool {
        (0..2).all(|at| self.0[at].sqrt() <= factor * other.0[at].sqrt())
    }
}

impl Add for Squares {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self([self.0[0] + other.0[0], self.0[1] + other.0[1]])
    }
}

impl AddAssign for Squares {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Sum for Squares {
    fn sum<I: Iterator<Item = Self>>(shares: I) -> Self {
        shares.fold(Self::default(), Add::add)
    }
}

/// The size of an iterate x, and its distance from another vector y. Both are in the units of a
/// residual: the squares of Dx, and of D(x − y).
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Distance {
    pub size: Squares,
    pub gap: Squares,
}

impl Distance {
    pub fn is_infinite(self) -> bool {
        self.gap.0.contains(&f64::INFINITY)
    }

    /// Whether the gap is more than this `share` of the size, in either norm.
    pub fn exceeds(self, share: f64) -> bool {
        (0..2).any(|at| self.gap.0[at].sqrt() > share * self.size.0[at].sqrt())
    }
}

impl Sum for Distance {
    fn sum<I: Iterator<Item = Self>>(shares: I) -> Self {
        let add = |a: Self, b: Self| Self { size: a.size + b.size, gap: a.gap + b.gap };
        shares.fold(Self::default(), add)
    }
}
