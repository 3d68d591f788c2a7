//! Checks a product in O(n²) with plain, compensated loops that share nothing with the kernels.

use anyhow::Result;
use serde_json::{Value, json};

use crate::affinity::Team;
use crate::data::Matrix;
use crate::data::random::Stream;
use crate::kernels::shared::norms::{largest, norm, relative};
use crate::record::Check;
use crate::simd::Real;

/// One value for each row, computed by the thread that holds it.
fn by_row<T: Real, R: Send>(
    team: &Team,
    matrix: &Matrix<T>,
    value: impl Fn(usize, &[T]) -> R + Sync,
) -> Result<Vec<R>> {
    let parts = team.region(|worker| {
        worker.share(matrix.rows()).map(|row| value(row, matrix.row(row))).collect::<Vec<_>>()
    })?;
    Ok(parts.into_iter().flatten().collect())
}

/// One entry of a vector that is passed through the factors of a product.
#[derive(Clone, Copy, Default)]
struct Probe {
    /// From the random vector, and what rounding has taken from that sum.
    signed: f64,
    lost: f64,
    /// The sum and the largest of the magnitudes, through all factors so far.
    sum: f64,
    largest: f64,
}

impl Probe {
    fn add(&mut self, entry: f64, from: &Self) {
        let term = entry * from.signed - self.lost;
        let next = self.signed + term;
        (self.signed, self.lost) = (next, (next - self.signed) - term);
        self.sum += entry.abs() * from.sum;
        self.largest = self.largest.max(entry.abs() * from.largest);
    }
}

/// A random vector with unit variance and no small entries.
fn probes(len: usize) -> Vec<Probe> {
    let mut stream = Stream::new(0x5eed, u64::MAX);
    let values =
        (0..len).map(|_| stream.signed()).map(|value| 0.92 * value + 0.5f64.copysign(value));
    values.map(|signed| Probe { signed, lost: 0.0, sum: 1.0, largest: 1.0 }).collect()
}

fn times<T: Real>(team: &Team, matrix: &Matrix<T>, vector: &[Probe]) -> Result<Vec<Probe>> {
    by_row(team, matrix, |_, row| {
        let mut probe = Probe::default();
        row.iter().zip(vector).for_each(|(&entry, from)| probe.add(entry.into(), from));
        probe
    })
}

fn transposed_times<T: Real>(
    team: &Team,
    matrix: &Matrix<T>,
    vector: &[Probe],
) -> Result<Vec<Probe>> {
    let parts = team.region(|worker| {
        let columns = worker.share(matrix.columns());
        let mut probes = vec![Probe::default(); columns.len()];
        for (row, from) in vector.iter().enumerate() {
            let entries = &matrix.row(row)[columns.clone()];
            probes
                .iter_mut()
                .zip(entries)
                .for_each(|(probe, &entry)| probe.add(entry.into(), from));
        }
        probes
    })?;
    Ok(parts.concat())
}

/// The worst error of a row or column of `len` entries, over a lower bound on its 2-norm in |A||B|.
fn worst_line(found: &[Probe], expected: &[Probe], len: usize) -> f64 {
    largest(found.iter().zip(expected).map(|(found, expected)| {
        let scale = expected.largest.max(expected.sum / (len as f64).sqrt());
        // Below this, no number has all its digits.
        relative((found.signed - expected.signed).abs(), scale.max(len as f64 * f64::MIN_POSITIVE))
    }))
}

fn frobenius<T: Real>(team: &Team, matrix: &Matrix<T>) -> Result<f64> {
    Ok(norm(
        by_row(team, matrix, |_, row| norm(row.iter().map(|&entry| entry.into())))?.into_iter(),
    ))
}

/// Compares C·v with A·(B·v), and uᵀ·C with (uᵀ·A)·B, which estimates the error of each row and each
/// column. Each is judged against the same line of |A||B|. All rows together are judged against ‖C‖,
/// or where the product cancels, against what random operands of these norms would give. The
/// tolerance is that of a plain product, times the `growth` that the recursion allows.
pub fn check<T: Real>(
    team: &Team,
    a: &Matrix<T>,
    b: &Matrix<T>,
    c: &Matrix<T>,
    growth: f64,
) -> Result<Check> {
    /// One line may lose about a digit more than the whole.
    const SLACK_OF_A_LINE: f64 = 16.0;
    let (u, v) = (probes(c.rows()), probes(c.columns()));
    let (found, expected) = (times(team, c, &v)?, times(team, a, &times(team, b, &v)?)?);
    let rows = worst_line(&found, &expected, c.columns());
    let through_both = transposed_times(team, b, &transposed_times(team, a, &u)?)?;
    let columns = worst_line(&transposed_times(team, c, &u)?, &through_both, c.rows());

    let error =
        norm(found.iter().zip(&expected).map(|(found, expected)| found.signed - expected.signed));
    let root_k = (a.columns() as f64).sqrt();
    let scale = (frobenius(team, a)? / root_k * frobenius(team, b)?).max(frobenius(team, c)?);
    let errors = [relative(error, scale), rows / SLACK_OF_A_LINE, columns / SLACK_OF_A_LINE];
    let tolerance = T::epsilon().into() * (16.0 + 4.0 * root_k) * growth;
    Ok(Check::new(largest(errors), tolerance))
}

/// The lowest, highest and mean of |C − I|.
pub fn identity_error<T: Real>(team: &Team, c: &Matrix<T>) -> Result<Value> {
    let rows = by_row(team, c, |index, row| {
        let errors = row
            .iter()
            .enumerate()
            .map(|(column, &entry)| (entry.into() - f64::from(column == index)).abs());
        [errors.clone().fold(f64::INFINITY, f64::min), largest(errors.clone()), errors.sum()]
    })?;
    let column = |index: usize| rows.iter().map(move |row| row[index]);
    let mean = column(2).sum::<f64>() / c.as_slice().len() as f64;
    Ok(
        json!({"min": column(0).fold(f64::INFINITY, f64::min), "max": largest(column(1)), "mean": mean}),
    )
}

#[cfg(test)]
mod tests {
    use super::super::operands::{Generator, Operands};
    use super::*;
    use crate::affinity::Placement;
    use crate::kernels::product::strassen::{Levels, Settings, Shape, Strassen};

    fn a_corrupted_entry_fails<T: Real>(slip: f64) {
        let (team, shape) =
            (Team::new(&Placement::unpinned(3)).unwrap(), Shape { m: 70, k: 50, n: 61 });
        let operands = Operands::generated(Generator::Random, shape, 1).unwrap();
        let (a, b, mut c) = (
            operands.a::<T>(&team).unwrap(),
            operands.b(&team).unwrap(),
            Matrix::zeros(70, 61).unwrap(),
        );
        assert!(!check(&team, &a, &b, &c, 4.0).unwrap().passed);
        let settings = Settings { levels: Levels::Fixed(2), ..Settings::default() };
        Strassen::new(&team, shape, &settings).unwrap().multiply(&team, &a, &b, &mut c).unwrap();
        assert!(check(&team, &a, &b, &c, 4.0).unwrap().passed);
        let right = c[(69, 60)];
        for wrong in [right + T::narrow(slip), T::nan(), T::infinity()] {
            c[(69, 60)] = wrong;
            assert!(!check(&team, &a, &b, &c, 4.0).unwrap().passed, "{wrong}");
        }
    }

    #[test]
    fn one_wrong_entry_fails_the_check() {
        a_corrupted_entry_fails::<f64>(1e-10);
        a_corrupted_entry_fails::<f32>(0.02);
    }

    #[test]
    fn a_wrong_small_row_or_column_fails_the_check() {
        let team = Team::new(&Placement::unpinned(2)).unwrap();
        let size = |index: usize| if index == 7 { 1e-30 } else { 1.0 };
        let make = |entry: &(dyn Fn(usize, usize) -> f64 + Sync)| {
            let fill = |i, row: &mut [f64]| (0..9).for_each(|j| row[j] = entry(i, j));
            Matrix::from_rows(&team, 9, 9, fill).unwrap()
        };
        let (a, b) = (make(&|i, _| size(i)), make(&|_, j| size(j)));
        for (wrong, passes) in [((0, 9), true), ((7, 2), false), ((2, 7), false)] {
            let c = make(&|i, j| size(i) * size(j) * if (i, j) == wrong { 9.000001 } else { 9.0 });
            assert_eq!(check(&team, &a, &b, &c, 4.0).unwrap().passed, passes, "{wrong:?}");
        }
    }

    /// Random operands under random scales, with gaps and a few huge entries.
    fn what_keeps_its_digits_passes<T: Real>(decades: f64) {
        let (team, mut kept) = (Team::new(&Placement::unpinned(2)).unwrap(), [0, 0]);
        for seed in 0..200 {
            let mut random = Stream::new(seed, 0);
            let (n, is_paired) = (20 + seed as usize % 45, seed >= 120);
            // Pairs need sixteen terms in a base product.
            let levels = if is_paired { seed as u32 % 2 } else { 1 + seed as u32 % 4 };
            let [a, b] = [(); 2].map(|()| {
                let mut scales = || {
                    let spread = decades * random.signed().max(0.0);
                    (0..n).map(|_| 10f64.powf(spread * random.signed())).collect::<Vec<_>>()
                };
                let (rows, columns, mut matrix) =
                    (scales(), scales(), Matrix::zeros(n, n).unwrap());
                let (gaps, shift) = (2.0 * random.signed() - 1.0, random.signed().max(0.0));
                for (i, j) in itertools::iproduct!(0..n, 0..n) {
                    let huge = if random.signed() > 0.999 { 10f64.powf(decades) } else { 1.0 };
                    let entry =
                        (random.signed() + shift) * huge * f64::from(random.signed() > gaps);
                    matrix[(i, j)] = T::narrow(rows[i] * entry * columns[j]);
                }
                matrix
            });
            let (levels, pairs) = (Levels::Fixed(levels), Some(is_paired));
            let settings = Settings { levels, pairs, ..Settings::default() };
            let (mut c, mut strassen) = (
                Matrix::zeros(n, n).unwrap(),
                Strassen::new(&team, Shape::square(n), &settings).unwrap(),
            );
            strassen.multiply(&team, &a, &b, &mut c).unwrap();
            if crate::kernels::product::strassen::keeps_digits(&team, &a, &b) {
                let verdict = check(&team, &a, &b, &c, strassen.error_growth()).unwrap();
                assert!(verdict.passed, "seed {seed}: {verdict:?}");
                kept[usize::from(is_paired)] += usize::from(strassen.took_pairs() == is_paired);
            }
        }
        assert!(kept[0] > 30 && kept[1] > 5, "{kept:?}");
    }

    #[test]
    fn whatever_auto_would_leave_to_strassen_passes_the_check() {
        what_keeps_its_digits_passes::<f64>(12.0);
        what_keeps_its_digits_passes::<f32>(4.0);
    }
}
