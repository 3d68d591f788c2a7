//! `f64` and `f32` behind one set of vector operations.

use std::fmt::{Debug, Display};

use bytemuck::Pod;

use super::Cpu;

/// `f64` or `f32`. Other crates cannot implement this.
pub trait Real: Lanes {}

impl Real for f64 {}
impl Real for f32 {}

type V<T, C> = <T as Lanes>::Vector<C>;

/// The vector operations of an element type. Not exported, which seals [`Real`].
pub trait Lanes:
    Pod + Send + Sync + Debug + Display + Into<f64> + num_traits::Float + num_traits::NumAssign
{
    type Vector<C: Cpu>: Pod + Send + Sync;
    const NAME: &'static str;

    fn narrow(value: f64) -> Self;
    fn splat<C: Cpu>(cpu: C, value: Self) -> V<Self, C>;
    fn vadd<C: Cpu>(cpu: C, a: V<Self, C>, b: V<Self, C>) -> V<Self, C>;
    fn vsub<C: Cpu>(cpu: C, a: V<Self, C>, b: V<Self, C>) -> V<Self, C>;
    fn vmul<C: Cpu>(cpu: C, a: V<Self, C>, b: V<Self, C>) -> V<Self, C>;
    fn vabs<C: Cpu>(cpu: C, a: V<Self, C>) -> V<Self, C>;
    /// With a NaN, the result depends on the instruction set.
    fn vmin<C: Cpu>(cpu: C, a: V<Self, C>, b: V<Self, C>) -> V<Self, C>;
    /// `a·b + c`, fused where the instruction set can.
    fn fma<C: Cpu>(cpu: C, a: V<Self, C>, b: V<Self, C>, c: V<Self, C>) -> V<Self, C>;
    /// `c − a·b`, likewise.
    fn fnma<C: Cpu>(cpu: C, a: V<Self, C>, b: V<Self, C>, c: V<Self, C>) -> V<Self, C>;
    /// 1/√a to nearly the last bit.
    fn rsqrt<C: Cpu>(cpu: C, a: V<Self, C>) -> V<Self, C>;
    /// 1/√a; in `f32`, only the hardware's estimate of it.
    fn fast_rsqrt<C: Cpu>(cpu: C, a: V<Self, C>) -> V<Self, C>;
    /// `then` in the lanes where `a < b`, and `otherwise` in the rest.
    fn if_less<C: Cpu>(
        cpu: C,
        a: V<Self, C>,
        b: V<Self, C>,
        then: V<Self, C>,
        otherwise: V<Self, C>,
    ) -> V<Self, C>;
    fn total<C: Cpu>(cpu: C, a: V<Self, C>) -> Self;
    /// A vector from a short slice, padded with zeros.
    fn load_partial<C: Cpu>(cpu: C, from: &[Self]) -> V<Self, C>;
    /// Writes as much of `vector` as a short slice holds.
    fn store_partial<C: Cpu>(cpu: C, to: &mut [Self], vector: V<Self, C>);

    /// The elements in one vector.
    #[inline(always)]
    fn lanes<C: Cpu>() -> usize {
        size_of::<V<Self, C>>() / size_of::<Self>()
    }

    /// The vector at the start of `from`.
    #[inline(always)]
    fn load<C: Cpu>(from: &[Self]) -> V<Self, C> {
        bytemuck::pod_read_unaligned(bytemuck::cast_slice(&from[..Self::lanes::<C>()]))
    }

    /// Writes `vector` at the start of `to`.
    #[inline(always)]
    fn store<C: Cpu>(to: &mut [Self], vector: V<Self, C>) {
        to[..Self::lanes::<C>()].copy_from_slice(bytemuck::cast_slice(&[vector]));
    }
}

/// Implements operations on vectors by the CPU's methods of other names.
macro_rules! forward {
    ($($name:ident($($vector:ident),+) = $method:ident;)+) => {$(
        #[inline(always)]
        fn $name<C: Cpu>(cpu: C, $($vector: V<Self, C>),+) -> V<Self, C> {
            cpu.$method($($vector),+)
        }
    )+};
}

impl Lanes for f64 {
    type Vector<C: Cpu> = C::f64s;
    const NAME: &'static str = "f64";

    forward! {
        vadd(a, b) = add_f64s;
        vsub(a, b) = sub_f64s;
        vmul(a, b) = mul_f64s;
        vabs(a) = abs_f64s;
        vmin(a, b) = min_f64s;
        fma(a, b, c) = mul_add_e_f64s;
        fnma(a, b, c) = negate_mul_add_e_f64s;
        rsqrt(a) = rsqrt_f64s;
        fast_rsqrt(a) = rsqrt_f64s;
    }

    #[inline(always)]
    fn narrow(value: f64) -> Self {
        value
    }
    #[inline(always)]
    fn splat<C: Cpu>(cpu: C, value: Self) -> C::f64s {
        cpu.splat_f64s(value)
    }
    #[inline(always)]
    fn if_less<C: Cpu>(
        cpu: C,
        a: C::f64s,
        b: C::f64s,
        then: C::f64s,
        otherwise: C::f64s,
    ) -> C::f64s {
        cpu.select_f64s(cpu.less_than_f64s(a, b), then, otherwise)
    }
    #[inline(always)]
    fn total<C: Cpu>(cpu: C, a: C::f64s) -> Self {
        cpu.reduce_sum_f64s(a)
    }
    #[inline(always)]
    fn load_partial<C: Cpu>(cpu: C, from: &[Self]) -> C::f64s {
        cpu.partial_load_f64s(from)
    }
    #[inline(always)]
    fn store_partial<C: Cpu>(cpu: C, to: &mut [Self], vector: C::f64s) {
        cpu.partial_store_f64s(to, vector);
    }
}

impl Lanes for f32 {
    type Vector<C: Cpu> = C::f32s;
    const NAME: &'static str = "f32";

    forward! {
        vadd(a, b) = add_f32s;
        vsub(a, b) = sub_f32s;
        vmul(a, b) = mul_f32s;
        vabs(a) = abs_f32s;
        vmin(a, b) = min_f32s;
        fma(a, b, c) = mul_add_e_f32s;
        fnma(a, b, c) = negate_mul_add_e_f32s;
        rsqrt(a) = rsqrt_f32s;
        fast_rsqrt(a) = rough_rsqrt_f32s;
    }

    #[inline(always)]
    fn narrow(value: f64) -> Self {
        value as f32
    }
    #[inline(always)]
    fn splat<C: Cpu>(cpu: C, value: Self) -> C::f32s {
        cpu.splat_f32s(value)
    }
    #[inline(always)]
    fn if_less<C: Cpu>(
        cpu: C,
        a: C::f32s,
        b: C::f32s,
        then: C::f32s,
        otherwise: C::f32s,
    ) -> C::f32s {
        cpu.select_f32s(cpu.less_than_f32s(a, b), then, otherwise)
    }
    #[inline(always)]
    fn total<C: Cpu>(cpu: C, a: C::f32s) -> Self {
        cpu.reduce_sum_f32s(a)
    }
    #[inline(always)]
    fn load_partial<C: Cpu>(cpu: C, from: &[Self]) -> C::f32s {
        cpu.partial_load_f32s(from)
    }
    #[inline(always)]
    fn store_partial<C: Cpu>(cpu: C, to: &mut [Self], vector: C::f32s) {
        cpu.partial_store_f32s(to, vector);
    }
}
