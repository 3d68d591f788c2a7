//! The monomials xⁱyʲzᵏ, by rising degree, so that a shorter series is the start of a longer one.

use std::ops::Range;
use std::sync::LazyLock;

use bytemuck::{Pod, Zeroable};

use crate::simd::{Cpu, Real};

/// The highest degree of any series.
pub const MOST_ORDER: usize = 14;

/// A second layout puts the term (i, j, k) at (i·SIDE + j)·SIDE + k, so that the place of a product
/// is the sum of two places. Two more than any power keeps the places of negative powers empty, and
/// an odd side spreads the planes over the sets of a cache.
pub const SIDE: usize = MOST_ORDER + 3;

/// Other terms are named by their indices in [`ALL`].
#[derive(Clone, Copy)]
pub struct Term {
    pub powers: [u8; 3],
    /// An axis on which it has a power, unless it is the first term.
    pub axis: u8,
    pub index: u16,
    /// In the second layout.
    pub place: u16,
    /// For each axis, the term with one power less, if there is one, and with one more.
    pub below: [u16; 3],
    pub above: [u16; 3],
    /// i!·j!·k!
    pub factorial: f64,
    pub inverse_factorial: f64,
}

/// Some of the terms, to a degree past the highest.
pub struct Basis {
    pub terms: Vec<Term>,
    /// Where each degree starts.
    starts: Vec<usize>,
}

pub static ALL: LazyLock<Basis> = LazyLock::new(|| Basis::up_to_z(usize::MAX));
/// Without softening, ∂²/∂z² = −∂²/∂x² − ∂²/∂y², so these terms determine the rest.
pub static HARMONIC: LazyLock<Basis> = LazyLock::new(|| Basis::up_to_z(1));
pub static HARMONIC_PRODUCTS: LazyLock<Basis> = LazyLock::new(|| Basis::up_to_z(2));

impl Basis {
    fn up_to_z(most: usize) -> Self {
        let mut basis = Self { terms: Vec::new(), starts: vec![0] };
        for degree in 0..=MOST_ORDER + 1 {
            for yz in 0..=degree {
                basis.terms.extend((0..=yz.min(most)).map(|z| Term::new([degree - yz, yz - z, z])));
            }
            basis.starts.push(basis.terms.len());
        }
        basis
    }

    /// The number of terms up to a degree.
    #[inline(always)]
    pub fn count(&self, order: usize) -> usize {
        self.starts[order + 1]
    }

    #[inline(always)]
    pub fn up_to(&self, order: usize) -> &[Term] {
        &self.terms[..self.count(order)]
    }

    #[inline(always)]
    pub fn of_degree(&self, degree: usize) -> Range<usize> {
        self.starts[degree]..self.starts[degree + 1]
    }
}

impl Term {
    fn new(powers: [usize; 3]) -> Self {
        let moved = |by: isize| {
            [0, 1, 2].map(|axis| {
                let mut powers = powers;
                powers[axis] = powers[axis].saturating_add_signed(by);
                index(powers) as u16
            })
        };
        let [x, y, z] = powers;
        let factorial: f64 =
            powers.into_iter().flat_map(|power| 1..=power as u32).map(f64::from).product();
        Self {
            powers: powers.map(|power| power as u8),
            axis: powers.iter().position(|&power| power > 0).unwrap_or(0) as u8,
            index: index(powers) as u16,
            place: ((x * SIDE + y) * SIDE + z) as u16,
            below: moved(-1),
            above: moved(1),
            factorial,
            inverse_factorial: 1.0 / factorial,
        }
    }

    #[inline(always)]
    pub fn degree(&self) -> usize {
        usize::from(self.powers[0] + self.powers[1] + self.powers[2])
    }

    /// The term that gives this one when it is multiplied by the coordinate on `axis`.
    #[inline(always)]
    pub fn parent(&self) -> usize {
        usize::from(self.below[usize::from(self.axis)])
    }

    /// If it is not [`HARMONIC`], the terms with x² and with y² in place of a z². Both come earlier.
    #[inline(always)]
    pub fn substitutes(&self) -> Option<[usize; 2]> {
        let [x, y, z] = self.powers.map(usize::from);
        let z = z.checked_sub(2)?;
        Some([index([x + 2, y, z]), index([x, y + 2, z])])
    }
}

/// Room for one term's vector on any instruction set.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Line([u8; 64]);

#[inline(always)]
pub fn vectors<C: Cpu, T: Real>(lines: &mut [Line]) -> &mut [T::Vector<C>] {
    bytemuck::cast_slice_mut(lines)
}

/// Folds moments of [`ALL`] terms into those of the [`HARMONIC`] ones that have the same field.
#[inline(always)]
pub fn to_harmonic(all: &mut [f64], harmonic: &mut [f64]) {
    for term in ALL.terms[..all.len()].iter().rev() {
        for other in term.substitutes().into_iter().flatten() {
            all[other] -= all[usize::from(term.index)];
        }
    }
    HARMONIC.terms.iter().zip(harmonic).for_each(|(term, own)| *own = all[usize::from(term.index)]);
}

#[inline(always)]
fn index([x, y, z]: [usize; 3]) -> usize {
    let (degree, yz) = (x + y + z, y + z);
    degree * (degree + 1) * (degree + 2) / 6 + yz * (yz + 1) / 2 + z
}
