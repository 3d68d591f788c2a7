//! The monomials xⁱyʲzᵏ, by rising degree, so that a shorter series is the start of a longer one.

use std::sync::LazyLock;

/// The highest degree of any series.
pub const MOST_ORDER: usize = 12;

/// A second layout puts the term (i, j, k) at (i·SIDE + j)·SIDE + k, so that the place of a product
/// is the sum of two places. Two more than any power keeps the places of negative powers empty, and
/// an odd side spreads the planes over the sets of a cache.
pub const SIDE: usize = MOST_ORDER + 3;

#[derive(Clone, Copy)]
pub struct Term {
    pub powers: [u8; 3],
    /// An axis on which it has a power, unless it is the first term.
    pub axis: u8,
    /// In the second layout.
    pub place: u16,
    /// For each axis, the term with one power less, if there is one, and with one more.
    pub below: [u16; 3],
    pub above: [u16; 3],
    /// i!·j!·k!
    pub factorial: f64,
}

pub static TERMS: LazyLock<Vec<Term>> = LazyLock::new(|| {
    let of_degree = |degree: usize| {
        (0..=degree).flat_map(move |yz| (0..=yz).map(move |z| [degree - yz, yz - z, z]))
    };
    (0..=MOST_ORDER + 1).flat_map(of_degree).map(Term::new).collect()
});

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
        Self {
            powers: powers.map(|power| power as u8),
            axis: powers.iter().position(|&power| power > 0).unwrap_or(0) as u8,
            place: ((x * SIDE + y) * SIDE + z) as u16,
            below: moved(-1),
            above: moved(1),
            factorial: powers.into_iter().flat_map(|power| 1..=power).product::<usize>() as f64,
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
}

/// The number of terms up to a degree.
pub const fn count(order: usize) -> usize {
    (order + 1) * (order + 2) * (order + 3) / 6
}

/// The terms of one degree.
#[inline(always)]
pub fn of_degree(degree: usize) -> std::ops::Range<usize> {
    index([degree, 0, 0])..count(degree)
}

#[inline(always)]
fn index([x, y, z]: [usize; 3]) -> usize {
    let (degree, yz) = (x + y + z, y + z);
    degree * (degree + 1) * (degree + 2) / 6 + yz * (yz + 1) / 2 + z
}
