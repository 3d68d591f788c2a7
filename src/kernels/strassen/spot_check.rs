//! Measures the error of a few entries in each block of a finished product.
//!
//! The sizes of the operands do not show whether their blocks repeat, as in a Kronecker product.
//! Strassen's sums and their rounding errors then add up instead of averaging out, over whole blocks.

use std::array;

use crate::Result;
use crate::affinity::Team;
use crate::data::Matrix;
use crate::kernels::shared::norms::largest;
use crate::simd::{Cpu, Isa, Real, Task};

/// The rows and the columns of the sample that is taken from each block.
const ROWS: usize = 2;
const COLUMNS: usize = 8;
/// The worst of millions of errors is about so many times the worst in a sample.
const MARGIN: f64 = 4.0;

/// An estimate of the largest error in `c`, a product with so many `levels`.
pub fn largest_error<T: Real>(
    team: &Team,
    isa: Isa,
    [a, b, c]: [&Matrix<T>; 3],
    levels: u32,
) -> Result<f64> {
    let (height, width) = (c.rows() >> levels, c.columns() >> levels);
    // On a block's diagonal, where a Gram matrix has its largest errors.
    let offset = height.min(width) / 3 / COLUMNS * COLUMNS;
    let errors = team.region(|worker| {
        worker.phase("scale");
        largest(worker.share(1 << (2 * levels)).map(|block| {
            let (down, across) = (block % (1 << levels), block >> levels);
            isa.run(Sample { a, b, c, corner: (down * height + offset, across * width + offset) })
        }))
    })?;
    Ok(MARGIN * largest(errors))
}

struct Sample<'a, T> {
    a: &'a Matrix<T>,
    b: &'a Matrix<T>,
    c: &'a Matrix<T>,
    corner: (usize, usize),
}

impl<T: Real> Task for Sample<'_, T> {
    type Output = f64;

    /// Kahan's sums, in plain loops that the compiler turns into the task's vector instructions.
    #[inline(always)]
    fn run<C: Cpu>(self, _: C) -> f64 {
        let Self { a, b, c, corner: (top, left) } = self;
        let rows: [_; ROWS] = array::from_fn(|down| (top + down).min(c.rows() - 1));
        let sample_row = |row: &[T]| match row[left..].first_chunk() {
            Some(&whole) => whole,
            None => [row[left]; COLUMNS],
        };
        let [mut sums, mut lost] = [[[T::zero(); COLUMNS]; ROWS]; 2];
        for inner in 0..b.rows() {
            let of_b = sample_row(b.row(inner));
            for (down, row) in rows.into_iter().enumerate() {
                let (of_a, sums, lost) = (a[(row, inner)], &mut sums[down], &mut lost[down]);
                for across in 0..COLUMNS {
                    let term = of_a * of_b[across] - lost[across];
                    let next = sums[across] + term;
                    (sums[across], lost[across]) = (next, (next - sums[across]) - term);
                }
            }
        }
        let entries =
            rows.into_iter().flat_map(|row| sample_row(c.row(row))).zip(sums.as_flattened());
        largest(entries.map(|(found, &exact)| (found - exact).into()))
    }
}
