//! Checks a product in O(n²) with plain, compensated loops that share nothing with the kernels.

use anyhow::{Result, ensure};

use super::metrics::IdentityError;
use crate::affinity::Team;
use crate::data::Matrix;
use crate::data::random::Stream;
use crate::kernels::shared::norms::{largest, norm, relative};
use crate::kernels::strassen::Shape;
use crate::record::Check;
use crate::simd::Real;

/// One value for each row, computed by the thread that holds it.
fn by_row<T: Real, R: Clone + Send>(
    team: &Team,
    matrix: &Matrix<T>,
    value: impl Fn(usize, &[T]) -> R + Sync,
) -> Result<Vec<R>> {
    let parts = team.region(|worker| {
        worker.share(matrix.rows()).map(|row| value(row, matrix.row(row))).collect::<Vec<_>>()
    })?;
    Ok(parts.concat())
}

/// A dot product with Kahan's compensation, and the size of its terms. The check's vectors are made
/// of these, so that both carry over from one matrix of a product to the next.
#[derive(Clone, Copy)]
struct CompensatedDot {
    /// A power of two near the largest term. The other fields count in it, so that no sum leaves
    /// the range of `f64` while its terms are within it.
    unit: f64,
    /// The dot product itself, and what rounding has taken from it.
    signed: f64,
    lost: f64,
    /// The sum and the largest of the terms' magnitudes, through all matrices so far.
    sum: f64,
    largest: f64,
}

impl CompensatedDot {
    const ZERO: Self =
        Self { unit: f64::MIN_POSITIVE, signed: 0.0, lost: 0.0, sum: 0.0, largest: 0.0 };

    fn starting(signed: f64) -> Self {
        Self { unit: 1.0, signed, lost: 0.0, sum: 1.0, largest: 1.0 }
    }

    fn add(&mut self, entry: f64, from: &Self) {
        let mut entry = entry * from.unit;
        if entry.abs() >= 2.0 * self.unit {
            *self = self.in_units_of(f64::from_bits(entry.to_bits() & f64::INFINITY.to_bits()));
        }
        entry /= self.unit;
        let term = entry * from.signed - self.lost;
        let next = self.signed + term;
        (self.signed, self.lost) = (next, (next - self.signed) - term);
        self.sum += entry.abs() * from.sum;
        self.largest = self.largest.max(entry.abs() * from.largest);
    }

    #[cold]
    fn in_units_of(&self, unit: f64) -> Self {
        let [signed, lost, sum, largest] =
            [self.signed, self.lost, self.sum, self.largest].map(|own| own * (self.unit / unit));
        Self { unit, signed, lost, sum, largest }
    }

    /// The difference of two dot products, in this one's unit.
    fn distance_to(&self, other: &Self) -> f64 {
        (other.in_units_of(self.unit).signed - self.signed).abs()
    }
}

/// An upper estimate of the bytes that the check holds. Each list exists in parts, and then whole.
pub fn memory(Shape { m, k, n }: Shape) -> f64 {
    size_of::<CompensatedDot>() as f64 * (2.0 * k as f64 + 5.0 * (m as f64 + n as f64))
}

/// A random vector with unit variance and no small entries.
fn random_vector(len: usize) -> Vec<CompensatedDot> {
    let mut stream = Stream::new(0x5eed, u64::MAX);
    let values =
        (0..len).map(|_| stream.signed()).map(|value| 0.92 * value + 0.5f64.copysign(value));
    values.map(CompensatedDot::starting).collect()
}

fn times<T: Real>(
    team: &Team,
    matrix: &Matrix<T>,
    vector: &[CompensatedDot],
) -> Result<Vec<CompensatedDot>> {
    by_row(team, matrix, |_, row| {
        let mut dot = CompensatedDot::ZERO;
        row.iter().zip(vector).for_each(|(&entry, from)| dot.add(entry.into(), from));
        dot
    })
}

fn transposed_times<T: Real>(
    team: &Team,
    matrix: &Matrix<T>,
    vector: &[CompensatedDot],
) -> Result<Vec<CompensatedDot>> {
    let parts = team.region(|worker| {
        let columns = worker.share(matrix.columns());
        let mut dots = vec![CompensatedDot::ZERO; columns.len()];
        for (row, from) in vector.iter().enumerate() {
            let entries = &matrix.row(row)[columns.clone()];
            dots.iter_mut().zip(entries).for_each(|(dot, &entry)| dot.add(entry.into(), from));
        }
        dots
    })?;
    Ok(parts.concat())
}

/// The worst error of a row or column of `len` entries, over a lower bound on its 2-norm in |A||B|.
/// No entry counts as smaller than `floor`.
fn worst_line(
    found: &[CompensatedDot],
    expected: &[CompensatedDot],
    len: usize,
    floor: f64,
) -> f64 {
    let root = (len as f64).sqrt();
    largest(found.iter().zip(expected).map(|(found, expected)| {
        let scale = expected.largest.max(expected.sum / root).max(root * floor / expected.unit);
        relative(expected.distance_to(found), scale)
    }))
}

/// The base-2 logarithm of the 2-norm of some values, each given as a unit and a multiple of it.
fn log_norm(values: impl Iterator<Item = (f64, f64)> + Clone) -> f64 {
    let common = largest(values.clone().map(|(unit, _)| unit)).max(f64::MIN_POSITIVE);
    common.log2() + norm(values.map(|(unit, value)| value * (unit / common))).log2()
}

fn log_frobenius<T: Real>(team: &Team, matrix: &Matrix<T>) -> Result<f64> {
    let rows = by_row(team, matrix, |_, row| {
        let entries = row.iter().map(|&entry| entry.into());
        let unit = largest(entries.clone()).max(f64::MIN_POSITIVE);
        (unit, entries.map(|entry| (entry / unit).powi(2)).sum::<f64>().sqrt())
    })?;
    Ok(log_norm(rows.into_iter()))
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
    let root_k = (a.columns() as f64).sqrt();
    // Terms below the least normal number lose digits in any product.
    let floor = root_k * T::min_positive_value().into();
    let (u, v) = (random_vector(c.rows()), random_vector(c.columns()));
    let (found, expected) = (times(team, c, &v)?, times(team, a, &times(team, b, &v)?)?);
    let rows = worst_line(&found, &expected, c.columns(), floor);
    let through_both = transposed_times(team, b, &transposed_times(team, a, &u)?)?;
    let columns = worst_line(&transposed_times(team, c, &u)?, &through_both, c.rows(), floor);

    let rows_of_both = found.iter().zip(&expected);
    let log_error = log_norm(rows_of_both.map(|(found, own)| (own.unit, own.distance_to(found))));
    let log_scale = (log_frobenius(team, a)? + log_frobenius(team, b)? - root_k.log2())
        .max(log_frobenius(team, c)?)
        .max((floor * (c.as_slice().len() as f64).sqrt()).log2());
    let errors =
        [(log_error - log_scale).exp2(), rows / SLACK_OF_A_LINE, columns / SLACK_OF_A_LINE];
    let tolerance = T::epsilon().into() * (16.0 + 4.0 * root_k) * growth;
    Ok(Check::new(largest(errors), tolerance))
}

/// One entry of A·B, with that of |A||B| as its `sum`.
fn entry<T: Real>(a: &Matrix<T>, b: &Matrix<T>, row: usize, column: usize) -> CompensatedDot {
    let mut dot = CompensatedDot::ZERO;
    for (inner, &of_a) in a.row(row).iter().enumerate() {
        dot.add(of_a.into() * b[(inner, column)].into(), &CompensatedDot::starting(1.0));
    }
    dot
}

/// The worst error among some entries at random, in ε times their |A||B|.
pub fn entry_error<T: Real>(
    team: &Team,
    a: &Matrix<T>,
    b: &Matrix<T>,
    c: &Matrix<T>,
) -> Result<f64> {
    const SAMPLES: usize = 256;
    let floor = a.columns() as f64 * T::min_positive_value().into();
    let errors = team.region(|worker| {
        largest(worker.share(SAMPLES.min(c.as_slice().len())).map(|sample| {
            let mut stream = Stream::new(0x5eed, sample as u64);
            let [row, column] =
                [c.rows(), c.columns()].map(|len| (stream.uniform() * len as f64) as usize);
            let exact = entry(a, b, row, column);
            let found: f64 = c[(row, column)].into();
            let error = (found / exact.unit - exact.signed).abs();
            error / exact.sum.max(floor / exact.unit)
        }))
    })?;
    Ok(largest(errors) / T::epsilon().into())
}

/// An error if an entry of `c` is not finite because the type cannot hold the sum of its terms.
pub fn refuse_overflow<T: Real>(a: &Matrix<T>, b: &Matrix<T>, c: &Matrix<T>) -> Result<()> {
    let Some(at) = c.as_slice().iter().position(|entry| !entry.is_finite()) else { return Ok(()) };
    let (row, column) = (at / c.columns(), at % c.columns());
    let (exact, most): (_, f64) = (entry(a, b, row, column), T::max_value().into());
    ensure!(
        exact.sum * exact.unit <= most,
        "the product overflows {}: the terms of row {}, column {} add up to more than {most:.1e}; scale A or B down",
        T::NAME,
        row + 1,
        column + 1
    );
    Ok(())
}

/// The lowest, highest and mean of |C − I|.
pub fn identity_error<T: Real>(team: &Team, c: &Matrix<T>) -> Result<IdentityError> {
    let rows = by_row(team, c, |index, row| {
        let errors = row
            .iter()
            .enumerate()
            .map(|(column, &entry)| (entry.into() - f64::from(column == index)).abs());
        [errors.clone().fold(f64::INFINITY, f64::min), largest(errors.clone()), errors.sum()]
    })?;
    let column = |index: usize| rows.iter().map(move |row| row[index]);
    let mean = column(2).sum::<f64>() / c.as_slice().len() as f64;
    Ok(IdentityError {
        min: column(0).fold(f64::INFINITY, f64::min),
        max: largest(column(1)),
        mean,
    })
}

#[cfg(test)]
mod tests {
    use super::super::operands::{Generator, Operands};
    use super::*;
    use crate::affinity::Placement;
    use crate::kernels::strassen::{Levels, Settings, Strassen};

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

    /// Checks that a right product passes and a `slip` fails, on 40×40 operands with entries of
    /// about these sizes.
    fn a_slip_shows_at<T: Real>(sizes: [f64; 2], slip: f64) {
        let (team, n) = (Team::new(&Placement::unpinned(2)).unwrap(), 40);
        let [a, b] = [0, 1].map(|side| {
            let fill = |index: usize, row: &mut [T]| {
                let mut stream = Stream::new(side as u64, index as u64);
                row.fill_with(|| T::narrow(sizes[side] * stream.signed()));
            };
            Matrix::from_rows(&team, n, n, fill).unwrap()
        });
        let mut c = Matrix::zeros(n, n).unwrap();
        let mut gemm = Strassen::new(&team, Shape::square(n), &Settings::default()).unwrap();
        gemm.multiply(&team, &a, &b, &mut c).unwrap();
        let right = check(&team, &a, &b, &c, 1.0).unwrap();
        assert!(right.passed && right.error > Some(0.0), "{sizes:?}: {right:?}");
        assert!(entry_error(&team, &a, &b, &c).unwrap() < 4.0, "{sizes:?}");
        c[(3, 5)] += T::narrow(sizes[0] * slip * sizes[1]);
        assert!(!check(&team, &a, &b, &c, 1.0).unwrap().passed, "{sizes:?}");
    }

    #[test]
    fn the_check_works_at_both_ends_of_the_range() {
        for sizes in [[3e153, 3e153], [1.7e308, 0.05], [1e-300, 1e307], [1e-150, 1e-150]] {
            a_slip_shows_at::<f64>(sizes, 1e-10);
        }
        a_slip_shows_at::<f64>([1e-155, 1e-155], 1e-6);
        a_slip_shows_at::<f64>([1e300, 1e-315], 1e-10);
        a_slip_shows_at::<f32>([4e18, 4e18], 0.02);
        a_slip_shows_at::<f32>([1e-19, 1e-20], 0.5);
    }

    #[test]
    fn noise_in_small_entries_shows_in_the_sample() {
        let team = Team::new(&Placement::unpinned(2)).unwrap();
        let with = |off_diagonal: f64| {
            let fill = |index: usize, row: &mut [f64]| {
                row.fill(off_diagonal);
                row[index] = 1.0;
            };
            Matrix::from_rows(&team, 30, 30, fill).unwrap()
        };
        let error = |c| entry_error(&team, &with(0.0), &with(0.0), &c).unwrap();
        assert!(check(&team, &with(0.0), &with(0.0), &with(1e-17), 1.0).unwrap().passed);
        assert!(error(with(0.0)) == 0.0 && error(with(1e-17)) > 1e100);
    }
}
