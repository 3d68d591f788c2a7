//! Arithmetic that a program writes once, and that runs on every instruction set and precision.

use std::ops::{Add, Mul, Neg, Sub};

use super::{Cpu, Real};

/// Some numbers side by side, `f64` or `f32`, on which each operation acts lane by lane. Other
/// crates cannot implement this.
///
/// Mark each function on vectors as `#[inline(always)]`, or it is compiled without the instruction set.
pub trait Vector:
    Sealed
    + Copy
    + Neg<Output = Self>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Add<f64, Output = Self>
    + Mul<f64, Output = Self>
{
    /// A vector of the same kind, with `value` in every lane.
    fn splat(self, value: f64) -> Self;

    /// `self·factor + term`, fused where the instruction set can.
    fn mul_add(self, factor: Self, term: Self) -> Self;

    /// 1/√x, and 0 where x is 0. So a source does not act on itself.
    fn inverse_root(self) -> Self;
}

pub trait Sealed {}

#[derive(Clone, Copy)]
pub struct Packed<C: Cpu, T: Real>(pub C, pub T::Vector<C>);

impl<C: Cpu, T: Real> Sealed for Packed<C, T> {}

impl<C: Cpu, T: Real> Vector for Packed<C, T> {
    #[inline(always)]
    fn splat(self, value: f64) -> Self {
        Self(self.0, T::splat(self.0, T::narrow(value)))
    }

    #[inline(always)]
    fn mul_add(self, factor: Self, term: Self) -> Self {
        Self(self.0, T::fma(self.0, self.1, factor.1, term.1))
    }

    #[inline(always)]
    fn inverse_root(self) -> Self {
        let Self(cpu, x) = self;
        let (least, zero) = (T::splat(cpu, T::min_positive_value()), T::splat(cpu, T::zero()));
        Self(cpu, T::if_less(cpu, x, least, zero, T::rsqrt(cpu, x)))
    }
}

macro_rules! operators {
    ($($trait:ident::$name:ident = $operation:ident;)+) => {$(
        impl<C: Cpu, T: Real> $trait for Packed<C, T> {
            type Output = Self;

            #[inline(always)]
            fn $name(self, other: Self) -> Self {
                Self(self.0, T::$operation(self.0, self.1, other.1))
            }
        }

        impl<C: Cpu, T: Real> $trait<f64> for Packed<C, T> {
            type Output = Self;

            #[inline(always)]
            fn $name(self, other: f64) -> Self {
                self.$name(self.splat(other))
            }
        }
    )+};
}

operators! {
    Add::add = vadd;
    Sub::sub = vsub;
    Mul::mul = vmul;
}

impl<C: Cpu, T: Real> Neg for Packed<C, T> {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        self.splat(-0.0) - self
    }
}
