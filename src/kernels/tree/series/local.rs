//! The field of many distant sources within one sphere, as a series about its centre.
//!
//! The coefficient of the term n is Σ Mₘ·Dₙ₊ₘ, over each source's moments M and the derivatives D of
//! 1/√(r² + ε²) between the two centres. Each lane of a vector works on a source of its own.

use std::ops::RangeInclusive;

use bytemuck::Zeroable;

use super::accuracy::{Effect, Series};
use super::terms::{ALL, Basis, Line, MOST_ORDER, SIDE, vectors};
use crate::simd::{Cpu, MOST_F64_LANES, Real, Task};

/// The coefficients that are summed together, which is enough to hide the latency of an FMA.
const BLOCK: usize = 10;
/// The empty places before the first term, which stand for negative powers.
const MARGIN: usize = 2 * SIDE * SIDE;

/// A cell or a body. Lengths are parts of its softened distance from the sphere's centre.
#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub offset: [f64; 3],
    pub radius: f64,
    pub sphere_radius: f64,
    /// Its mass over the square of that distance.
    pub pull: f64,
    /// For one potential after another.
    pub moments: &'a [f64],
}

/// Some sources, by the order that each needs.
pub type ByOrder<'a> = [Vec<Source<'a>>; MOST_ORDER + 1];

/// A local expansion and its workspace, which one thread reuses from sphere to sphere.
pub struct Local<T> {
    series: Series,
    /// Vectors, in the layout of [`SIDE`]: Taylor's coefficients, and the derivatives.
    cubes: [Vec<Line>; 2],
    /// Vectors, term after term: the sources' moments or the targets' monomials, and the sums.
    rows: [Vec<Line>; 2],
    /// For each potential, the coefficient of every term.
    totals: Vec<Vec<T>>,
    /// For each monomial, its part in the effect, in units of `unit`.
    effect: Vec<[T; 3]>,
    unit: f64,
    /// The derivatives past this degree are zero.
    derived: usize,
}

impl<T: Real> Local<T> {
    pub fn new(series: Series) -> Self {
        let order = series.order;
        let lines = |count: usize| [(); 2].map(|()| bytemuck::zeroed_vec(count));
        Self {
            series,
            cubes: lines(MARGIN + (order + 2) * SIDE * SIDE),
            rows: lines((series.potentials() + 1) * (ALL.count(order) + BLOCK)),
            totals: vec![vec![T::zero(); ALL.count(order)]; series.potentials()],
            effect: Vec::new(),
            unit: 0.0,
            derived: 0,
        }
    }

    /// From the totals of the basis to the effect.
    fn finish(&mut self, order: usize) {
        let Self { series, totals, effect, .. } = self;
        for totals in totals.iter_mut().filter(|_| series.is_harmonic()) {
            for term in ALL.up_to(order) {
                if let Some([x, y]) = term.substitutes() {
                    totals[usize::from(term.index)] = -totals[x] - totals[y];
                }
            }
        }
        effect.clear();
        effect.extend(ALL.up_to(order - 1).iter().map(|term| {
            let factor = T::narrow(-term.inverse_factorial);
            let slope = |potential: usize, axis: usize| {
                factor * totals[potential][usize::from(term.above[axis])]
            };
            match series.effect {
                Effect::Gradient => [0, 1, 2].map(|axis| slope(0, axis)),
                Effect::Curl => [(1, 2), (2, 0), (0, 1)].map(|(j, k)| slope(k, j) - slope(j, k)),
            }
        }));
    }
}

/// Makes the terms with these `degrees` of the series of some `cells` and `bodies`.
pub struct Expand<'a, T> {
    pub local: &'a mut Local<T>,
    pub degrees: RangeInclusive<usize>,
    pub cells: &'a ByOrder<'a>,
    pub bodies: &'a ByOrder<'a>,
}

impl<T: Real> Task for Expand<'_, T> {
    /// Whether there are any.
    type Output = bool;

    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) -> bool {
        let Self { local, degrees, cells, bodies } = self;
        let ((lowest, highest), zero) = (degrees.into_inner(), T::splat(cpu, T::zero()));
        let needed = (lowest..=MOST_ORDER).rfind(|&at| cells[at].len() + bodies[at].len() > 0);
        let Some(highest) = needed.map(|order| order.min(highest)) else { return false };
        let ([basis, products], lanes) = (local.series.bases(), T::lanes::<C>());
        let [taylor, derivatives] = local.cubes.each_mut().map(|cube| vectors::<C, T>(cube));
        let [moments, sums] = local.rows.each_mut().map(|row| vectors::<C, T>(row));
        let (potentials, width) = (local.series.potentials(), basis.count(highest) + BLOCK);
        let sums = &mut sums[..potentials * width];
        sums.fill(zero);
        local.unit = f64::MIN_POSITIVE;
        for source in cells.iter().chain(bodies).flatten() {
            local.unit = if source.pull > local.unit { source.pull } else { local.unit };
        }
        for (by_order, has_moments) in [(cells, true), (bodies, false)] {
            // From the highest order down, so that the batch with spare lanes is the cheapest.
            let all = (lowest..=MOST_ORDER)
                .rev()
                .flat_map(|at| by_order[at].iter().map(move |source| (at, source)));
            let (mut all, mut ahead) = (all.clone(), all.skip(lanes));
            while let Some((order, first)) = all.next() {
                let (order, mut batch, mut len) =
                    (order.min(highest), [first; 2 * MOST_F64_LANES], 1);
                for (_, source) in all.by_ref().take(lanes - 1) {
                    (batch[len], len) = (source, len + 1);
                }
                let moment_order = if has_moments { order - 1 } else { 0 };
                let moments = &mut moments[..basis.count(moment_order)];
                let stride = first.moments.len() / potentials;
                for (_, next) in ahead.by_ref().take(lanes) {
                    for row in next.moments.chunks(stride) {
                        cpu.prefetch_run(row.as_ptr(), moments.len());
                    }
                }
                let [x, y, z, radius, sphere_radius, pull] =
                    in_lanes::<C, T>(&batch[..len], local.unit);
                differentiate::<C, T>(cpu, [x, y, z], (products, order), taylor, derivatives);
                for term in products.up_to(lowest - 1) {
                    derivatives[usize::from(term.place)] = zero;
                }
                let stale = std::mem::replace(&mut local.derived, order).max(order);
                for term in &products.up_to(stale)[products.count(order)..] {
                    derivatives[usize::from(term.place)] = zero;
                }
                let weights = [pull, sphere_radius];
                for (potential, sums) in sums.chunks_mut(width).enumerate() {
                    let rows = (&batch[..], potential * stride);
                    gather::<C, T>(cpu, rows, radius, (basis, moment_order), moments);
                    contract::<C, T>(cpu, (basis, order), moments, derivatives, weights, sums);
                }
            }
        }
        for (totals, sums) in local.totals.iter_mut().zip(sums.chunks(width)) {
            for (term, &sum) in basis.up_to(highest).iter().zip(sums) {
                totals[usize::from(term.index)] = T::total(cpu, sum);
            }
        }
        local.finish(highest);
        true
    }
}

/// The numbers of a batch, side by side. Spare lanes pull with nothing.
#[inline(always)]
fn in_lanes<C: Cpu, T: Real>(batch: &[&Source], unit: f64) -> [T::Vector<C>; 6] {
    let (mut vectors, per_unit) = ([Zeroable::zeroed(); 6], 1.0 / unit);
    let (rows, lanes): (&mut [T], _) = (bytemuck::cast_slice_mut(&mut vectors), T::lanes::<C>());
    for (lane, &&Source { offset: [x, y, z], radius, sphere_radius, pull, .. }) in
        batch.iter().enumerate()
    {
        for (row, value) in
            [x, y, z, radius, sphere_radius, pull * per_unit].into_iter().enumerate()
        {
            rows[row * lanes + lane] = T::narrow(value);
        }
    }
    vectors
}

/// Lays a batch's moments from the `first` side by side, each in units of its distance.
#[inline(always)]
fn gather<C: Cpu, T: Real>(
    cpu: C,
    (batch, first): (&[&Source], usize),
    radius: T::Vector<C>,
    (basis, order): (&Basis, usize),
    moments: &mut [T::Vector<C>],
) {
    let (lanes, mut power) = (T::lanes::<C>(), T::splat(cpu, T::one()));
    let mut rows = [&batch[0].moments[..moments.len()]; 2 * MOST_F64_LANES];
    for (row, source) in rows.iter_mut().zip(batch) {
        *row = &source.moments[first..][..moments.len()];
    }
    for degree in 0..=order {
        for term in basis.of_degree(degree) {
            let mut values = [T::zero(); 2 * MOST_F64_LANES];
            for lane in 0..lanes {
                values[lane] = T::narrow(rows[lane][term]);
            }
            moments[term] = T::vmul(cpu, power, T::load::<C>(&values));
        }
        power = T::vmul(cpu, power, radius);
    }
}

/// At a softened distance of 1, Taylor's coefficients of degree d follow from the two degrees
/// below: −d·aₖ = (2d − 1)·Σ xᵢ·aₖ₋ᵢ + (d − 1)·Σ aₖ₋₂ᵢ (Lindsay and Krasny, 2001).
#[inline(always)]
fn differentiate<C: Cpu, T: Real>(
    cpu: C,
    offset: [T::Vector<C>; 3],
    (basis, order): (&Basis, usize),
    taylor: &mut [T::Vector<C>],
    derivatives: &mut [T::Vector<C>],
) {
    const X: usize = SIDE * SIDE;
    taylor[MARGIN] = T::splat(cpu, T::one());
    for degree in 1..=order {
        let inverse = 1.0 / degree as f64;
        let first = T::splat(cpu, T::narrow(inverse - 2.0));
        let second = T::splat(cpu, T::narrow(inverse - 1.0));
        let [x, y, z] = offset;
        let (x, y, z) = (T::vmul(cpu, first, x), T::vmul(cpu, first, y), T::vmul(cpu, first, z));
        for term in &basis.terms[basis.of_degree(degree)] {
            let place = usize::from(term.place);
            let a = &mut taylor[place..=place + MARGIN];
            let two_below =
                T::vadd(cpu, T::vadd(cpu, a[MARGIN - 2 * X], a[MARGIN - 2 * SIDE]), a[MARGIN - 2]);
            let mut sum = T::fma(cpu, x, a[MARGIN - X], T::vmul(cpu, second, two_below));
            sum = T::fma(cpu, z, a[MARGIN - 1], T::fma(cpu, y, a[MARGIN - SIDE], sum));
            a[MARGIN] = sum;
            derivatives[place] = T::vmul(cpu, sum, T::splat(cpu, T::narrow(term.factorial)));
        }
    }
}

/// Adds pull·sphere_radiusⁿ⁻¹·Σ Mₘ·Dₙ₊ₘ to each of the `sums`. Derivatives past the order are zero.
#[inline(always)]
fn contract<C: Cpu, T: Real>(
    cpu: C,
    (basis, order): (&Basis, usize),
    moments: &[T::Vector<C>],
    derivatives: &[T::Vector<C>],
    [pull, sphere_radius]: [T::Vector<C>; 2],
    sums: &mut [T::Vector<C>],
) {
    let mut weights = [pull; MOST_ORDER + 2];
    for degree in 2..weights.len() {
        weights[degree] = T::vmul(cpu, weights[degree - 1], sphere_radius);
    }
    let blocks = basis.terms.as_chunks::<BLOCK>().0.iter().zip(sums.as_chunks_mut::<BLOCK>().0);
    for (block, sums) in blocks.take(basis.count(order).div_ceil(BLOCK)) {
        let reach = order - block[0].degree();
        let span = reach * SIDE * SIDE + 1;
        let mut shifted = [&derivatives[..span]; BLOCK];
        for (shifted, term) in shifted.iter_mut().zip(block) {
            *shifted = &derivatives[usize::from(term.place)..][..span];
        }
        let mut parts = [T::splat(cpu, T::zero()); BLOCK];
        for (&moment, term) in moments.iter().zip(basis.up_to(reach)) {
            for (part, shifted) in parts.iter_mut().zip(shifted) {
                *part = T::fma(cpu, moment, shifted[usize::from(term.place)], *part);
            }
        }
        for ((sum, part), term) in sums.iter_mut().zip(parts).zip(block) {
            *sum = T::fma(cpu, weights[term.degree()], part, *sum);
        }
    }
}

/// Adds the effect at some places to their `sums`. Each is given as the way from there to the
/// centre, in radii of the sphere.
pub struct Evaluate<'a, T> {
    pub local: &'a mut Local<T>,
    pub places: &'a [[f64; 3]],
    pub sums: &'a mut [[f64; 3]],
}

impl<T: Real> Task for Evaluate<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) {
        let Local { rows: [monomials, _], effect, unit, .. } = self.local;
        // Two vectors at once, since three sums alone would wait for each other.
        let monomials = &mut vectors::<C, T>(monomials).as_chunks_mut::<2>().0[..effect.len()];
        let (width, zero) = (2 * T::lanes::<C>(), T::splat(cpu, T::zero()));
        monomials[0] = [T::splat(cpu, T::one()); 2];
        for (places, totals) in self.places.chunks(width).zip(self.sums.chunks_mut(width)) {
            let (mut position, mut sums) = ([[zero; 2]; 3], [[zero; 2]; 3]);
            let rows: &mut [T] = bytemuck::cast_slice_mut(&mut position);
            for (lane, place) in places.iter().enumerate() {
                (0..3).for_each(|axis| rows[axis * width + lane] = T::narrow(place[axis]));
            }
            for (index, term) in ALL.terms[..effect.len()].iter().enumerate().skip(1) {
                let (parent, by) = (monomials[term.parent()], position[usize::from(term.axis)]);
                monomials[index] = [T::vmul(cpu, parent[0], by[0]), T::vmul(cpu, parent[1], by[1])];
            }
            // The small terms first, which keeps their digits.
            for (monomials, parts) in monomials.iter().zip(&*effect).rev() {
                for (sums, &part) in sums.iter_mut().zip(parts) {
                    for (sum, &monomial) in sums.iter_mut().zip(monomials) {
                        *sum = T::fma(cpu, T::splat(cpu, part), monomial, *sum);
                    }
                }
            }
            let rows: &[T] = bytemuck::cast_slice(&sums);
            for (lane, total) in totals.iter_mut().enumerate() {
                *total =
                    [0, 1, 2].map(|axis| total[axis] + *unit * rows[axis * width + lane].into());
            }
        }
    }
}
