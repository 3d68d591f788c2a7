//! Keeps a solve away from the ends of the number range.
//!
//! The solver works on 2ᵉb, and so finds 2ᵉx. A power of two changes no digit, A stays as it is,
//! and the sweeps know nothing of it.

use crate::Result;
use crate::error::require;

/// Magnitudes within 2 to the ± this are left alone. A residual can still grow by 1e100.
const COMFORTABLE: f64 = 500.0;
/// The largest magnitude is at most 2 to this, which leaves room for sums and norms.
const HIGHEST: f64 = 1000.0;
/// Below 2 to this, numbers are about to lose digits.
const LOWEST: f64 = -1020.0;

/// The least and the greatest of some base-2 logarithms.
#[derive(Clone, Copy)]
struct Span {
    low: f64,
    high: f64,
}

impl Span {
    const EMPTY: Self = Self { low: f64::INFINITY, high: f64::NEG_INFINITY };

    /// Zero has no logarithm, and needs no room.
    fn of(log: f64) -> Self {
        if log.is_finite() { Self { low: log, high: log } } else { Self::EMPTY }
    }

    fn join(self, other: Self) -> Self {
        Self { low: self.low.min(other.low), high: self.high.max(other.high) }
    }
}

/// The sizes of bᵢ, of aᵢᵢ and of the first iterate bᵢ/aᵢᵢ, over some rows.
#[derive(Clone, Copy)]
pub struct Magnitudes([Span; 3]);

impl Magnitudes {
    pub fn of_row(b: f64, diagonal: f64) -> Self {
        let (b, diagonal) = (b.abs().log2(), diagonal.abs().log2());
        Self([b, diagonal, b - diagonal].map(Span::of))
    }

    pub fn join(all: impl IntoIterator<Item = Self>) -> Self {
        all.into_iter().fold(Self([Span::EMPTY; 3]), |Self(joined), Self(next)| {
            Self(std::array::from_fn(|at| joined[at].join(next[at])))
        })
    }

    /// Those of all ranks. `gather` gives every rank's value of a number.
    pub fn across(self, gather: impl Fn(f64) -> Vec<f64>) -> Self {
        Self(self.0.map(|Span { low, high }| Span {
            low: gather(low).into_iter().fold(low, f64::min),
            high: gather(high).into_iter().fold(high, f64::max),
        }))
    }

    /// The e that puts b, x and the terms of Ax in the middle of the number range.
    pub fn exponent(self) -> Result<i32> {
        let Self([b, diagonal, x]) = self;
        // Even a row whose bᵢ is zero has terms of about aᵢᵢ times an unknown.
        let terms = Span { low: diagonal.low + x.high, high: diagonal.high + x.low };
        let Span { low, high } = b.join(x).join(terms);
        if x.low > x.high || (low >= -COMFORTABLE && high <= COMFORTABLE) {
            return Ok(0);
        }
        let exponent = (-(low + high) / 2.0).min(HIGHEST - high).floor();
        require!(
            terms.low + exponent >= LOWEST,
            "the rows differ in size by more than f64 can span; divide each by its diagonal entry"
        );
        Ok(exponent as i32)
    }
}
