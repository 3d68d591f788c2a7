//! Checks a solve with the textbook formula in plain loops, which share nothing with the kernels.

use anyhow::Result;

use crate::affinity::Team;
use crate::data::{Csr, fill};
use crate::distributed::mapper::BlockRows;
use crate::kernels::jacobi::SCALED_SLACK;
use crate::kernels::shared::norms::{largest, norm, relative};
use crate::record::Check;

const TOLERANCE: f64 = 1e-12;
/// Smaller matrices are not worth waking the team for.
const SMALLEST_PARALLEL: usize = 1 << 17;
/// The search for the solution of a dominant system gives up after this many iterations.
const SEARCH_ITERATIONS: usize = 1000;

pub enum Rows<'a> {
    Dense(Vec<&'a [f64]>),
    Sparse(&'a Csr),
}

/// `rows` and `rhs` span this rank's window; every other vector is the rank's own part.
pub struct Reference<'a> {
    pub layout: &'a BlockRows,
    pub team: &'a Team,
    pub rows: Rows<'a>,
    pub rhs: &'a [f64],
}

/// A relative residual, and the size of the terms that cancelled in it. Then the same with each row
/// divided by its diagonal.
#[derive(Clone, Copy)]
pub struct Residual {
    pub value: f64,
    terms: f64,
    pub scaled: f64,
    scaled_terms: f64,
}

impl Residual {
    /// Whether the solver's own figure is this one, and whether a claim to have converged holds.
    pub fn confirms(self, claimed: f64, reached: Option<f64>) -> Check {
        let excess =
            |value: f64, slack: f64| reached.map_or(0.0, |bound| (value - slack * bound).max(0.0));
        let plain = relative(largest([self.value - claimed, excess(self.value, 1.0)]), self.terms);
        let scaled = relative(excess(self.scaled, SCALED_SLACK), self.scaled_terms);
        Check::new(largest([plain, scaled]), TOLERANCE)
    }
}

impl Rows<'_> {
    fn diagonal(&self, row: usize) -> f64 {
        match self {
            Self::Dense(rows) => rows[row][row],
            Self::Sparse(matrix) => {
                let (columns, values) = matrix.row(row);
                columns.binary_search(&(row as u32)).map_or(0.0, |at| values[at])
            }
        }
    }

    /// aᵢᵢ, and the sum of `term(aᵢⱼ, xⱼ)` over j ≠ i.
    fn split_row(&self, row: usize, x: &[f64], term: impl Fn(f64, f64) -> f64) -> (f64, f64) {
        match self {
            Self::Dense(rows) => {
                let entries = rows[row];
                (
                    entries[row],
                    sum(&entries[..row], &x[..row], &term)
                        + sum(&entries[row + 1..], &x[row + 1..], &term),
                )
            }
            Self::Sparse(matrix) => {
                let (columns, values) = matrix.row(row);
                columns.iter().zip(values).fold((0.0, 0.0), |(diagonal, sum), (&column, &value)| {
                    match column as usize {
                        column if column == row => (value, sum),
                        column => (diagonal, sum + term(value, x[column])),
                    }
                })
            }
        }
    }
}

impl Reference<'_> {
    /// The largest magnitude on any rank.
    fn largest(&self, values: impl IntoIterator<Item = f64>) -> f64 {
        largest(self.layout.ranks.all_gather(largest(values)))
    }

    fn norm(&self, values: &[f64]) -> f64 {
        norm(self.layout.ranks.all_gather(norm(values.iter().copied())).into_iter())
    }

    fn longest_row(&self) -> f64 {
        match &self.rows {
            Rows::Dense(rows) => rows.len() as f64,
            Rows::Sparse(matrix) => {
                self.largest(self.layout.own().map(|row| matrix.row(row).0.len() as f64))
            }
        }
    }

    fn by_row(&self, value: impl Fn(usize) -> f64 + Sync) -> Result<Vec<f64>> {
        let (own, width) = (self.layout.own(), self.rhs.len());
        let (first, n) = (own.start, own.len());
        let entries =
            if let Rows::Sparse(matrix) = self.rows { matrix.nonzeros() } else { n * width };
        if entries < SMALLEST_PARALLEL {
            return Ok(own.map(value).collect());
        }
        let mut values = vec![0.0; n];
        fill(self.team, &mut values, |row| value(first + row))?;
        Ok(values)
    }

    fn next_iterate(&self, x: &[f64]) -> Result<Vec<f64>> {
        let (Self { rows, rhs, .. }, x) = (self, &self.layout.fill_window(x));
        self.by_row(|row| {
            let (diagonal, others) = rows.split_row(row, x, |a, x| a * x);
            (rhs[row] - others) / diagonal
        })
    }

    /// Jacobi's iterate number `count`, from zero.
    pub fn iterate(&self, count: u64) -> Result<Vec<f64>> {
        (0..count).try_fold(vec![0.0; self.layout.own().len()], |x, _| self.next_iterate(&x))
    }

    /// Whether `x` is `expected`, iterate number `count`. Rounding may exceed the usual tolerance
    /// only over thousands of iterations, or rows of tens of thousands of entries.
    pub fn compare(&self, x: &[f64], expected: &[f64], count: u64) -> Check {
        let error = self.largest(x.iter().zip(expected).map(|(x, expected)| x - expected));
        let roundings = (4.0 * count as f64).max(self.longest_row() * (count as f64).sqrt() / 32.0);
        Check::new(
            relative(error, self.largest(expected.iter().copied())),
            TOLERANCE.max(roundings * f64::EPSILON),
        )
    }

    pub fn residual(&self, x: &[f64]) -> Result<Residual> {
        let (Self { rows, rhs, .. }, x) = (self, &self.layout.fill_window(x));
        let residuals = self.by_row(|row| {
            let (diagonal, others) = rows.split_row(row, x, |a, x| a * x);
            rhs[row] - others - diagonal * x[row]
        })?;
        let terms = self.by_row(|row| {
            let (diagonal, others) = rows.split_row(row, x, |a, x| (a * x).abs());
            rhs[row].abs() + others + (diagonal * x[row]).abs()
        })?;
        let (b, diagonal) = (&rhs[self.layout.own()], self.by_row(|row| rows.diagonal(row))?);
        let scale = |values: &[f64]| {
            values.iter().zip(&diagonal).map(|(value, by)| value / by).collect::<Vec<_>>()
        };
        let over = |values: &[f64], b: &[f64]| relative(self.norm(values), self.norm(b));
        Ok(Residual {
            value: over(&residuals, b),
            terms: over(&terms, b),
            scaled: over(&scale(&residuals), &scale(b)),
            scaled_terms: over(&scale(&terms), &scale(b)),
        })
    }

    /// The largest ratio of a row's other entries to its diagonal. Below 1, any order of updates
    /// shrinks the largest error by this factor at least.
    pub fn dominance(&self) -> Result<f64> {
        let Self { rows, rhs, .. } = self;
        Ok(self.largest(self.by_row(|row| {
            // A power of two that keeps the sum of a row of huge entries finite.
            let unit = if rows.diagonal(row).abs() > 1.0 { f64::EPSILON } else { 1.0 };
            let (diagonal, others) = rows.split_row(row, rhs, |a, _| (unit * a).abs());
            others / (unit * diagonal)
        })?))
    }

    /// The solution of a system with `dominance` below 1, to a relative error of (1 − dominance)/10,
    /// which is enough for [`has_shrunk`]. Empty if that takes too long to find. For one rank only.
    pub fn solution(&self, dominance: f64) -> Result<Vec<f64>> {
        let mut x = vec![0.0; self.layout.own().len()];
        // A step has to shrink by (1 − dominance)², and shrinks by `dominance` at worst.
        let is_within_reach = dominance.powi(SEARCH_ITERATIONS as i32) < 1.0 - dominance;
        for _ in (0..SEARCH_ITERATIONS).take_while(|_| is_within_reach) {
            let next = self.next_iterate(&x)?;
            let distance_bound = largest(next.iter().zip(&x).map(|(next, x)| next - x)) * dominance
                / (1.0 - dominance);
            x = next;
            if distance_bound <= 0.1 * (1.0 - dominance) * largest(x.iter().copied()) {
                return Ok(x);
            }
        }
        Ok(Vec::new())
    }
}

/// Whether the largest error of `x` has shrunk from that of x = 0 as `dominance` guarantees.
pub fn has_shrunk(x: &[f64], solution: &[f64], dominance: f64) -> Check {
    let error = largest(x.iter().zip(solution).map(|(x, solution)| x - solution));
    Check::new(
        relative(error, largest(solution.iter().copied())),
        dominance + 0.2 * (1.0 - dominance),
    )
}

/// Eight running sums keep this as fast as memory, so that checking does not outlast measuring.
fn sum(entries: &[f64], x: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    let ((entries, last_entries), (x, last_x)) = (entries.as_chunks::<8>(), x.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (entries, x) in entries.iter().zip(x) {
        (0..8).for_each(|lane| sums[lane] += term(entries[lane], x[lane]));
    }
    sums.iter().sum::<f64>()
        + last_entries.iter().zip(last_x).map(|(&entry, &x)| term(entry, x)).sum::<f64>()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::affinity::Placement;
    use crate::data::{Matrix, systems};

    fn with_reference(test: impl Fn(&Reference)) {
        let (team, n) = (&Team::new(&Placement::unpinned(2)).unwrap(), 50);
        let matrix =
            Matrix::from_rows(team, n, n, |index, row| systems::random_row(1, index, row)).unwrap();
        test(&Reference {
            layout: &BlockRows::new(&Default::default(), n, 0..n),
            team,
            rows: Rows::Dense((0..n).map(|row| matrix.row(row)).collect()),
            rhs: &vec![1.0; n],
        });
    }

    #[test]
    fn a_wrong_entry_or_a_missing_iteration_fails() {
        with_reference(|reference| {
            let expected = reference.iterate(100).unwrap();
            assert!(reference.compare(&expected, &expected, 100).passed);
            assert!(!reference.compare(&reference.iterate(99).unwrap(), &expected, 100).passed);
            for wrong in [expected[7] * (1.0 + 1e-10), expected[8], f64::NAN] {
                let mut x = expected.clone();
                x[7] = wrong;
                assert!(!reference.compare(&x, &expected, 100).passed);
            }
        });
    }

    #[test]
    fn a_false_residual_or_a_false_claim_of_convergence_fails() {
        with_reference(|reference| {
            let mut x = reference.iterate(300).unwrap();
            let residual = reference.residual(&x).unwrap();
            assert!(residual.confirms(residual.value, Some(1e-8)).passed);
            for wrong in [x[3] * (1.0 + 1e-6), f64::NAN] {
                x[3] = wrong;
                let spoiled = reference.residual(&x).unwrap();
                assert!(!spoiled.confirms(residual.value, None).passed);
                assert!(!spoiled.confirms(spoiled.value, Some(1e-8)).passed);
            }
        });
    }

    #[test]
    fn a_huge_row_does_not_hide_a_false_claim_of_convergence() {
        let matrix = [[1e30, 0.0, 0.0], [-1.0, 2.0, -1.0], [0.0, -1.0, 2.0]];
        let reference = Reference {
            layout: &BlockRows::new(&Default::default(), 3, 0..3),
            team: &Team::new(&Placement::unpinned(1)).unwrap(),
            rows: Rows::Dense(matrix.iter().map(|row| &row[..]).collect()),
            rhs: &[1e30, 1.0, 1.0],
        };
        for (x, passes) in [([1.0, 0.5, 0.5], false), ([1.0, 5.0 / 3.0, 4.0 / 3.0], true)] {
            let residual = reference.residual(&x).unwrap();
            assert_eq!(residual.confirms(residual.value, Some(1e-12)).passed, passes);
        }
    }

    #[test]
    fn an_error_that_has_not_shrunk_fails() {
        with_reference(|reference| {
            let dominance = reference.dominance().unwrap();
            let solution = reference.solution(dominance).unwrap();
            let mut x = reference.iterate(1).unwrap();
            assert!(has_shrunk(&x, &solution, dominance).passed);
            assert!(!has_shrunk(&[0.0; 50], &solution, dominance).passed);
            x[0] = f64::NAN;
            assert!(!has_shrunk(&x, &solution, dominance).passed);
        });
    }
}
