//! The field of many distant sources within one sphere, as a series about its centre.
//!
//! The coefficient of the term n is Σ Mₘ·Dₙ₊ₘ, over each source's moments M and the derivatives D of
//! 1/√(r² + ε²) between the two centres. Each lane of a vector works on a source of its own.

use bytemuck::{Pod, Zeroable};

use super::accuracy::Series;
use super::terms::{ALL, Basis, MOST_ORDER, SIDE};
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
    pub moments: &'a [f64],
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct Line([u8; 64]);

/// A local expansion and its workspace, which one thread reuses from sphere to sphere.
pub struct Local<T> {
    series: Series,
    /// Vectors, in the layout of [`SIDE`]: Taylor's coefficients, and the derivatives.
    cubes: [Vec<Line>; 2],
    /// Vectors, term after term: the sources' moments or the targets' monomials, and the sums.
    rows: [Vec<Line>; 2],
    /// The coefficient of every term.
    totals: Vec<T>,
    /// For each monomial, its part in the acceleration, in units of `unit`.
    gradient: Vec<[T; 3]>,
    unit: f64,
}

impl<T: Real> Local<T> {
    pub fn new(series: Series) -> Self {
        let order = series.order;
        let lines = |count: usize| [(); 2].map(|()| bytemuck::zeroed_vec(count));
        Self {
            series,
            cubes: lines(MARGIN + (order + 2) * SIDE * SIDE),
            rows: lines(2 * ALL.count(order)),
            totals: vec![T::zero(); ALL.count(order)],
            gradient: Vec::new(),
            unit: 0.0,
        }
    }

    /// From the totals of the basis to the gradient.
    fn finish(&mut self) {
        let Self { series, totals, gradient, .. } = self;
        for term in ALL.up_to(series.order).iter().filter(|_| series.is_harmonic) {
            if let Some([x, y]) = term.substitutes() {
                totals[usize::from(term.index)] = -totals[x] - totals[y];
            }
        }
        gradient.clear();
        gradient.extend(ALL.up_to(series.order - 1).iter().map(|term| {
            let factor = T::narrow(-1.0 / term.factorial);
            term.above.map(|above| factor * totals[usize::from(above)])
        }));
    }
}

#[inline(always)]
fn vectors<C: Cpu, T: Real>(lines: &mut [Line]) -> &mut [T::Vector<C>] {
    bytemuck::cast_slice_mut(lines)
}

/// Makes the series of some `cells` and `bodies`.
pub struct Expand<'a, T> {
    pub local: &'a mut Local<T>,
    pub cells: &'a [Source<'a>],
    pub bodies: &'a [Source<'a>],
}

impl<T: Real> Task for Expand<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) {
        let Self { local, cells, bodies } = self;
        let (order, [basis, products], lanes) =
            (local.series.order, local.series.bases(), T::lanes::<C>());
        let [taylor, derivatives] = local.cubes.each_mut().map(|cube| vectors::<C, T>(cube));
        let [moments, sums] = local.rows.each_mut().map(|row| vectors::<C, T>(row));
        sums[..basis.count(order) + BLOCK].fill(T::splat(cpu, T::zero()));
        local.unit = cells.iter().chain(bodies).fold(f64::MIN_POSITIVE, |most, source| {
            if source.pull > most { source.pull } else { most }
        });
        for (sources, moment_order) in [(cells, local.series.moment_order()), (bodies, 0)] {
            for (number, batch) in sources.chunks(lanes).enumerate() {
                for next in sources.iter().skip((number + 1) * lanes).take(lanes) {
                    cpu.prefetch_run(next.moments.as_ptr(), next.moments.len());
                }
                let [x, y, z, radius, sphere_radius, pull] = in_lanes::<C, T>(batch, local.unit);
                let moments = &mut moments[..basis.count(moment_order)];
                gather::<C, T>(cpu, batch, radius, (basis, moment_order), moments);
                differentiate::<C, T>(cpu, [x, y, z], (products, order), taylor, derivatives);
                let weights = [pull, sphere_radius];
                contract::<C, T>(cpu, (basis, order), moments, derivatives, weights, sums);
            }
        }
        for (term, &sum) in basis.up_to(order).iter().zip(&*sums) {
            local.totals[usize::from(term.index)] = T::total(cpu, sum);
        }
        local.finish();
    }
}

/// The numbers of a batch, side by side. Spare lanes pull with nothing.
#[inline(always)]
fn in_lanes<C: Cpu, T: Real>(batch: &[Source], unit: f64) -> [T::Vector<C>; 6] {
    let mut vectors = [Zeroable::zeroed(); 6];
    let (rows, lanes): (&mut [T], _) = (bytemuck::cast_slice_mut(&mut vectors), T::lanes::<C>());
    for (lane, &Source { offset: [x, y, z], radius, sphere_radius, pull, .. }) in
        batch.iter().enumerate()
    {
        for (row, value) in [x, y, z, radius, sphere_radius, pull / unit].into_iter().enumerate() {
            rows[row * lanes + lane] = T::narrow(value);
        }
    }
    vectors
}

/// Lays the moments of a batch side by side, each in units of its distance.
#[inline(always)]
fn gather<C: Cpu, T: Real>(
    cpu: C,
    batch: &[Source],
    radius: T::Vector<C>,
    (basis, order): (&Basis, usize),
    moments: &mut [T::Vector<C>],
) {
    let (lanes, mut power) = (T::lanes::<C>(), T::splat(cpu, T::one()));
    let mut rows = [&batch[0].moments[..moments.len()]; 2 * MOST_F64_LANES];
    for (row, source) in rows.iter_mut().zip(batch) {
        *row = &source.moments[..moments.len()];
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

/// Replaces each of some places, given as the way from there to the centre in radii of the
/// sphere, by the acceleration there.
pub struct Evaluate<'a, T> {
    pub local: &'a mut Local<T>,
    pub places: &'a mut [[f64; 3]],
}

impl<T: Real> Task for Evaluate<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) {
        let Local { rows: [monomials, _], gradient, unit, .. } = self.local;
        // Two vectors at once, since three sums alone would wait for each other.
        let monomials = &mut vectors::<C, T>(monomials).as_chunks_mut::<2>().0[..gradient.len()];
        let (width, zero) = (2 * T::lanes::<C>(), T::splat(cpu, T::zero()));
        monomials[0] = [T::splat(cpu, T::one()); 2];
        for places in self.places.chunks_mut(width) {
            let (mut position, mut sums) = ([[zero; 2]; 3], [[zero; 2]; 3]);
            let rows: &mut [T] = bytemuck::cast_slice_mut(&mut position);
            for (lane, place) in places.iter().enumerate() {
                (0..3).for_each(|axis| rows[axis * width + lane] = T::narrow(place[axis]));
            }
            for (index, term) in ALL.terms[..gradient.len()].iter().enumerate().skip(1) {
                let (parent, by) = (monomials[term.parent()], position[usize::from(term.axis)]);
                monomials[index] = [T::vmul(cpu, parent[0], by[0]), T::vmul(cpu, parent[1], by[1])];
            }
            // The small terms first, which keeps their digits.
            for (monomials, parts) in monomials.iter().zip(&*gradient).rev() {
                for (sums, &part) in sums.iter_mut().zip(parts) {
                    for (sum, &monomial) in sums.iter_mut().zip(monomials) {
                        *sum = T::fma(cpu, T::splat(cpu, part), monomial, *sum);
                    }
                }
            }
            let rows: &[T] = bytemuck::cast_slice(&sums);
            for (lane, place) in places.iter_mut().enumerate() {
                *place = [0, 1, 2].map(|axis| *unit * rows[axis * width + lane].into());
            }
        }
    }
}
