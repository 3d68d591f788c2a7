//! How fast a cell's series converges, from its actual moments.
//!
//! For targets within ρ of their centre and at a distance d, a series of order p errs by about
//! m/d²·Σ C(p,k)·Pₖ·ρᵖ⁻ᵏ/dᵖ, where Pₖ is the size of the cell's moments of degree k (Dehnen, 2014).
//! The p-th root of that sum is the pair's *reach*. A round cell adds little to ρ, and a rod nearly
//! its whole radius.

use std::sync::LazyLock;

use bytemuck::{Pod, Zeroable};

use super::accuracy::{Effect, Series};
use super::terms::{ALL, HARMONIC, MOST_ORDER, to_harmonic};
use crate::kernels::tree::build::block::BLOCK;
use crate::kernels::tree::build::node::Node;
use crate::simd::{Cpu, Lanes};

/// The square of the first power that is left out, over those before it.
const NEXT_POWER: f64 = 0.6;
/// The weight that masses gain for each unit of flatness. Charges of either sign gain none.
const FLAT: f64 = 4.0;
/// A cell that is softened by more than this counts as wholly so, which spares its harmonics.
const NEARLY: f64 = 0.7;

/// For each of some siblings, the reach as the larger of two lines in ρ.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Reaches {
    /// Where ρ is below the cell's radius: the reach at ρ = 0, and its slope.
    least: [f64; BLOCK],
    slope: [f64; BLOCK],
    /// Elsewhere: what the cell adds to ρ.
    added: [f64; BLOCK],
    /// What its error counts for. Those of the cells along a sheet or a rod all add up.
    pub weight: [f64; BLOCK],
}

impl Reaches {
    /// A leaf has no `moments`, and acts by its bodies.
    pub fn set(&mut self, lane: usize, cell: &Node, moments: Option<&[f64]>, series: Series) {
        let (radius, order, mut size) = (cell.radius, series.order, 1.0);
        let [least, equal] = moments.map_or([0.5, 1.5], |moments| {
            let squared = series.softening_squared;
            let softened = squared / (squared + 4.0 * radius * radius).max(f64::MIN_POSITIVE);
            let softened = if softened > NEARLY { 1.0 } else { softened };
            let mut powers = [0.0f64; MOST_ORDER + 1];
            for moments in moments.chunks(moments.len() / series.potentials()) {
                let own = squared_powers(moments, series, softened);
                powers.iter_mut().zip(own).for_each(|(power, own)| *power += own);
            }
            // Charges of either sign can cancel, which makes every power smaller.
            size = powers.iter().fold(f64::MIN_POSITIVE, |most, power| most.max(*power)).sqrt();
            let powers = powers.map(|square| square.sqrt() / size);
            let (mut sum, mut binomial) = (0.0, 1.0);
            for (degree, power) in powers[..=order].iter().enumerate() {
                sum += binomial * power;
                binomial *= (order - degree) as f64 / (degree + 1) as f64;
            }
            [powers[order], sum].map(|sum| sum.powf(1.0 / order as f64))
        });
        (self.least[lane], self.slope[lane]) = (least * radius, equal - least);
        self.added[lane] = (equal - 1.0).max(0.0) * radius;
        // The spread of a flat cell is overstated, and that of a round one is under half of m·r².
        let flatness = cell.spread / (cell.monopole.mass * radius * radius);
        let adds_up = flatness > 0.5 && series.effect == Effect::Gradient;
        self.weight[lane] =
            size * if adds_up { 1.0 + FLAT * (flatness.min(4.5) - 0.5) } else { 1.0 };
    }

    /// Of the vector of cells that starts at `lane`, with targets of this `radius`.
    #[inline(always)]
    pub fn with<C: Cpu>(&self, cpu: C, lane: usize, radius: C::f64s) -> C::f64s {
        let (least, slope) =
            (f64::load::<C>(&self.least[lane..]), f64::load::<C>(&self.slope[lane..]));
        let beyond = cpu.add_f64s(radius, f64::load::<C>(&self.added[lane..]));
        cpu.max_f64s(cpu.mul_add_e_f64s(slope, radius, least), beyond)
    }
}

/// The squares of Pₖ, which is rᵏ for a point at r. Without softening, only the traceless part of a moment acts;
/// the rest counts as far as the cell is `softened`.
fn squared_powers(moments: &[f64], series: Series, softened: f64) -> [f64; MOST_ORDER + 1] {
    let (order, mut squares, mut reduced) = (series.order, [0.0; MOST_ORDER + 1], Vec::new());
    if !series.is_harmonic() {
        let mut factorial = 1.0;
        for (degree, square) in squares.iter_mut().enumerate().take(order) {
            factorial *= degree.max(1) as f64;
            let terms =
                ALL.of_degree(degree).map(|at| ALL.terms[at].factorial * moments[at].powi(2));
            *square = softened * softened * factorial * terms.sum::<f64>();
        }
        if softened < 1.0 {
            reduced.resize(HARMONIC.count(order - 1), 0.0);
            to_harmonic(&mut moments.to_vec(), &mut reduced);
        }
    }
    let moments = if series.is_harmonic() { moments } else { &reduced };
    let degrees = if moments.is_empty() { 0 } else { order };
    for (square, harmonics) in squares.iter_mut().zip(&SOLID_HARMONICS[..degrees]) {
        let component =
            |terms: &Harmonic| terms.iter().map(|&(at, factor)| factor * moments[at]).sum::<f64>();
        *square = harmonics.iter().map(|terms| component(terms).powi(2)).sum::<f64>().max(*square);
    }
    // The first one that is left out is not known. Symmetry may hide it in every other degree.
    squares[order] = squares[order - 1].max(squares[order - 2]) * NEXT_POWER;
    squares
}

/// The index and the factor of each moment in a sum.
type Harmonic = Vec<(usize, f64)>;

/// By degree n, Schmidt's real solid harmonics as sums over [`HARMONIC`] moments. Up to the first
/// power of z, each is a part of (x + iy)ᵐ·(x² + y²)ʲ, times z if n − m is odd.
static SOLID_HARMONICS: LazyLock<Vec<Vec<Harmonic>>> = LazyLock::new(|| {
    let falling = |from: usize, step: usize| {
        (1..=from).rev().step_by(step).map(|k| k as f64).product::<f64>()
    };
    let binomial = |n: usize, k: usize| falling(n, 1) / falling(k, 1) / falling(n - k, 1);
    let harmonic = |n: usize, m: usize, part: usize| {
        let (j, z) = ((n - m) / 2, (n - m) % 2);
        let norm = (if m == 0 { 1.0 } else { 2.0 } * falling(n - m, 1) / falling(n + m, 1)).sqrt();
        let scale = norm * falling((n + m + z).saturating_sub(1), 2) / falling(2 * j, 2);
        let terms = HARMONIC.of_degree(n).filter_map(|at| {
            let term = &HARMONIC.terms[at];
            let [_, y, own_z] = term.powers.map(usize::from);
            let ways = (part..=m.min(y)).step_by(2).filter(|k| (y - k) / 2 <= j);
            let sum = ways
                .map(|k| (-1f64).powi(k as i32 / 2) * binomial(m, k) * binomial(j, (y - k) / 2));
            (own_z == z && y % 2 == part).then(|| (at, scale * term.factorial * sum.sum::<f64>()))
        });
        terms.collect()
    };
    let of_degree =
        |n| (0..=n).flat_map(|m| (0..=m.min(1)).map(move |part| harmonic(n, m, part))).collect();
    (0..MOST_ORDER).map(of_degree).collect()
});

#[cfg(test)]
mod tests {
    use super::super::terms::Term;
    use super::*;

    /// Of equal masses, with softening that counts in full or not at all.
    fn powers_of(points: &[[f64; 3]], softened: f64) -> [f64; MOST_ORDER + 1] {
        let moment = |term: &Term| {
            let product = |point: &[f64; 3]| {
                (0..3).map(|axis| point[axis].powi(term.powers[axis].into())).product::<f64>()
            };
            points.iter().map(product).sum::<f64>() / term.factorial / points.len() as f64
        };
        let moments = Vec::from_iter(ALL.up_to(MOST_ORDER - 1).iter().map(moment));
        squared_powers(&moments, Series::new(Effect::Gradient, 1e-12, 1.0), softened).map(f64::sqrt)
    }

    #[test]
    fn a_point_has_the_powers_of_its_distance_and_a_cube_only_traces_below_the_fourth() {
        for softened in [0.0, 1.0] {
            let powers = powers_of(&[[0.2, -0.3, 0.6]], softened);
            assert!(
                (0..MOST_ORDER).all(|k| (powers[k] / 0.7f64.powi(k as i32) - 1.0).abs() < 1e-9)
            );
        }
        let cube =
            Vec::from_iter((0..8).map(|at| [1, 2, 4].map(|bit| f64::from(at & bit > 0) - 0.5)));
        let [bare, softened] = [0.0, 1.0].map(|softened| powers_of(&cube, softened));
        assert!(bare[1..4].iter().all(|&power| power < 1e-12) && bare[4] > 0.2);
        assert!((softened[2] - 0.25 * 3f64.sqrt()).abs() < 1e-12);
    }
}
