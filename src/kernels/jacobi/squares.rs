//! The two measures of a residual r = b − Ax, as the sums of squares that threads add up.

use std::iter::Sum;
use std::ops::{Add, AddAssign};

/// Shares of (‖r‖/‖b‖)², and of (‖D⁻¹r‖/‖D⁻¹b‖)² with D the diagonal. In the second, no row can
/// hide the others by its size.
#[derive(Clone, Copy, Debug, Default)]
pub struct Squares(pub [f64; 2]);

impl Squares {
    pub fn plain(self) -> f64 {
        self.0[0]
    }

    pub fn scaled(self) -> f64 {
        self.0[1]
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
