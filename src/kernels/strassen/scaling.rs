//! Equilibration by powers of two, which is exact.
//!
//! Strassen's sums spread the rounding errors of large entries over small ones. So A's rows and B's
//! columns (the outer lines) are brought to one size, and A's columns are balanced against B's rows
//! (the inner lines), in turns. See Ballard, Benson, Druinsky, Lipshitz and Schwartz, *Improving the
//! Numerical Stability of Fast Matrix Multiplication*.

use itertools::izip;

use super::magnitudes::{Size, measure};
use crate::Result;
use crate::affinity::Team;
use crate::data::Matrix;
use crate::kernels::shared::norms::largest;
use crate::simd::{Isa, Real};

/// Dense random operands have no more loss than this, by the cautious estimate below.
const USUAL_LOSS: f64 = 8.0;
/// Each two turns halve the exponent of what imbalance is left.
const MOST_TURNS: usize = 16;
/// The product of two factors stays finite.
const LARGEST_EXPONENT: f64 = 500.0;

/// Something for each outer and each inner line of an operand.
#[derive(Clone, PartialEq)]
struct Lines<V> {
    outer: Vec<V>,
    inner: Vec<V>,
}

/// The factors of A and of B. A line that adds nothing to the product has the factor zero, which
/// keeps an empty row or column of C exact.
#[derive(Clone, PartialEq)]
pub struct Scaling([Lines<f64>; 2]);

/// The scaling that loses least, unless the operands are best left as they are, or it would still
/// lose more than `useless`.
pub fn equilibrate<T: Real>(
    team: &Team,
    isa: Isa,
    [a, b]: [&Matrix<T>; 2],
    useless: f64,
) -> Result<Option<Scaling>> {
    // The sizes of an operand's lines under the factors of the lines that cross them.
    let sizes_under = |Scaling([of_a, of_b]): &Scaling| -> Result<[Lines<Size>; 2]> {
        let [a_rows, a_columns] = measure(team, isa, a, [&of_a.outer, &of_a.inner])?;
        let [b_rows, b_columns] = measure(team, isa, b, [&of_b.inner, &of_b.outer])?;
        Ok([Lines { outer: a_rows, inner: a_columns }, Lines { outer: b_columns, inner: b_rows }])
    };
    let ones = |outer: usize| Lines { outer: vec![1.0; outer], inner: vec![1.0; a.columns()] };
    let mut scaling = Scaling([ones(a.rows()), ones(b.columns())]);
    let mut sizes = sizes_under(&scaling)?;
    // Weighted by the other operand's sums, the outer lines add up as those of |A||B| do.
    let mut crossed = scaling.clone();
    for (own, other) in crossed.0.iter_mut().zip(sizes.iter().rev()) {
        own.inner = other.inner.iter().map(|size| size.sum).collect();
    }
    let product = sizes_under(&crossed)?.map(|lines| lines.outer);

    let (mut least, mut best) = (scaling.loss(&sizes, &product), None);
    for turn in 0..MOST_TURNS {
        if least <= USUAL_LOSS {
            break;
        }
        let next = if turn % 2 == 0 {
            scaling.with_even_outer(&sizes)
        } else {
            scaling.with_balanced_inner(&sizes)
        };
        if next == scaling && turn > 0 {
            break;
        }
        (sizes, scaling) = (sizes_under(&next)?, next);
        let loss = scaling.loss(&sizes, &product);
        if loss < least {
            (least, best) = (loss, Some(scaling.clone()));
        }
    }
    Ok(best.filter(|_| least <= useless))
}

impl Scaling {
    /// Whether [`undo`](Self::undo) leaves anything of this row (`side` 0) or column (1) of C.
    pub fn keeps(&self, side: usize, line: usize) -> bool {
        self.0[side].outer[line] != 0.0
    }

    fn with_even_outer(&self, sizes: &[Lines<Size>; 2]) -> Self {
        Self([0, 1].map(|side| Lines {
            outer: sizes[side].outer.iter().map(|size| inverse(power_near(size.largest))).collect(),
            inner: self.0[side].inner.clone(),
        }))
    }

    fn with_balanced_inner(&self, [of_a, of_b]: &[Lines<Size>; 2]) -> Self {
        let balance =
            |(a, b): (&Size, &Size)| power_near(b.largest.sqrt() * inverse(a.largest.sqrt()));
        let mut next = self.clone();
        next.0[0].inner = of_a.inner.iter().zip(&of_b.inner).map(balance).collect();
        next.0[1].inner = next.0[0].inner.iter().copied().map(inverse).collect();
        next
    }

    /// The worst ratio, over the rows and columns of C, of what Strassen's sums may mix into a line
    /// to that line of |A||B|, both as sums of magnitudes.
    fn loss(&self, sizes: &[Lines<Size>; 2], product: &[Vec<Size>; 2]) -> f64 {
        let heaviest = |factors: &[f64], sizes: &[Size]| {
            worst(izip!(factors, sizes).map(|(factor, size)| factor * size.sum))
        };
        worst([(0, 1), (1, 0)].into_iter().map(|(own, other)| {
            // Along the line, errors grow back with the other operand's scales: as if every entry
            // had some, or as if the few of a sparse line all fell where the scale is largest.
            let dense: f64 = sizes[other].outer.iter().map(|size| size.largest).sum();
            let sparse = heaviest(&self.0[other].inner, &sizes[other].inner)
                * worst(self.0[other].outer.iter().copied().map(inverse));
            let mixed = heaviest(&self.0[own].outer, &sizes[own].outer) * dense.min(sparse);
            let lines = izip!(&self.0[own].outer, &product[own]);
            worst(lines.filter(|(factor, _)| **factor > 0.0 && mixed != 0.0).map(
                |(factor, line)| {
                    if line.sum.is_finite() { mixed / (factor * line.sum) } else { f64::INFINITY }
                },
            ))
        }))
    }

    /// Sets `scaled` to the equilibrated A and B.
    pub fn apply<T: Real>(
        &self,
        team: &Team,
        operands: [&Matrix<T>; 2],
        scaled: &mut [Matrix<T>; 2],
    ) -> Result<()> {
        let Self([of_a, of_b]) = self;
        let factors = [(&of_a.outer, &of_a.inner), (&of_b.inner, &of_b.outer)];
        for (operand, scaled, (rows, columns)) in izip!(operands, scaled, factors) {
            scaled.update_rows(team, |index, row| {
                for (scaled, &entry, column) in izip!(row, operand.row(index), columns) {
                    *scaled = T::narrow(entry.into() * (rows[index] * column));
                }
            })?;
        }
        Ok(())
    }

    /// Turns the product of the equilibrated operands into that of the given ones.
    pub fn undo<T: Real>(&self, team: &Team, c: &mut Matrix<T>) -> Result<()> {
        let [rows, columns] = self
            .0
            .each_ref()
            .map(|lines| lines.outer.iter().copied().map(inverse).collect::<Vec<_>>());
        c.update_rows(team, |index, row| {
            for (entry, column) in row.iter_mut().zip(&columns) {
                *entry = T::narrow((*entry).into() * (rows[index] * column));
            }
        })
    }
}

/// The largest value, with NaN as infinity.
fn worst(values: impl Iterator<Item = f64>) -> f64 {
    largest(values).min(f64::INFINITY)
}

/// Zero stays zero.
fn inverse(factor: f64) -> f64 {
    if factor == 0.0 { 0.0 } else { 1.0 / factor }
}

fn power_near(size: f64) -> f64 {
    let exponent = size.log2().round().clamp(-LARGEST_EXPONENT, LARGEST_EXPONENT);
    if size == 0.0 { 0.0 } else { 2f64.powi(exponent as i32) }
}
