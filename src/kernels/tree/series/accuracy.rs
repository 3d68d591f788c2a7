//! From the RMS error that is asked for to the order and the arithmetic of the series.

use super::terms::{ALL, Basis, HARMONIC, HARMONIC_PRODUCTS, MOST_ORDER};

/// With softening, and without.
const ORDERS_PER_DIGIT: [f64; 2] = [1.15, 1.3];
/// The order at an error of 1, for a gradient and for a curl.
const LEAST_ORDER: [f64; 2] = [2.8, 3.55];
/// The rounding of a whole series in `f32`, over the sum of its sources' pulls. Each degree is under
/// half of the one before, and so is its rounding.
const ROUNDING: f64 = 2e-7;
/// The part of the error that is planned for rounding.
const FOR_ROUNDING: f64 = 0.4;

/// How the effect on a target follows from the potentials Σ q/√(r² + ε²).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    /// Of one potential, whose charges are the masses.
    Gradient,
    /// Of three, whose charges are the components of a vector.
    Curl,
}

#[derive(Clone, Copy, Debug)]
pub struct Series {
    pub effect: Effect,
    /// The highest degree of a potential. A source that is far enough stops sooner.
    pub order: usize,
    /// The RMS relative error to stay within.
    pub error: f64,
    pub softening_squared: f64,
}

impl Series {
    /// The speed is flat near the best order.
    pub fn new(effect: Effect, error: f64, softening: f64) -> Self {
        let least = LEAST_ORDER[usize::from(effect == Effect::Curl)];
        let order = least - ORDERS_PER_DIGIT[usize::from(softening == 0.0)] * error.log10();
        let order = (order.round() as usize).clamp(3, MOST_ORDER);
        Self { effect, order, error, softening_squared: softening * softening }
    }

    #[inline(always)]
    pub fn potentials(self) -> usize {
        if self.effect == Effect::Curl { 3 } else { 1 }
    }

    /// Without softening, Laplace's equation spares most of the terms.
    #[inline(always)]
    pub fn is_harmonic(self) -> bool {
        self.softening_squared == 0.0
    }

    /// A moment of the series' own order would change no effect.
    pub fn moment_order(self) -> usize {
        self.order - 1
    }

    /// The highest degree that needs `f64`, where the effect is this `net` part of the pulls' sum.
    pub fn double_order(self, net: f64) -> usize {
        let order = (ROUNDING / (FOR_ROUNDING * net * self.error)).log2().ceil() as usize;
        if order == 0 || order < self.order - 3 { order } else { self.order }
    }

    /// With the degrees up to `double_order` in `f64`, as a part of the pulls' sum.
    pub fn rounding(self, double_order: usize) -> f64 {
        if double_order < self.order { ROUNDING * 0.5f64.powi(double_order as i32) } else { 0.0 }
    }

    /// The terms that are kept of moments and of series, and the products of two of them.
    pub(super) fn bases(self) -> [&'static Basis; 2] {
        if self.is_harmonic() { [&HARMONIC, &HARMONIC_PRODUCTS] } else { [&ALL, &ALL] }
    }

    /// The moments of a cell, for all its potentials.
    pub fn moments(self) -> usize {
        self.potentials() * self.bases()[0].count(self.moment_order())
    }

    /// The pairs of bodies that take about as long as one cell's series to this `order`, and as one
    /// body's.
    pub fn pairs(self, order: usize) -> [usize; 2] {
        let [terms, products] = self.bases().map(|basis| basis.count(order));
        [2 * products + self.potentials() * (100 + terms * order / 3), 100 + 2 * products]
    }
}
