//! How large the rows and the columns of a matrix are.

use std::ops::Range;

use itertools::izip;

use crate::Result;
use crate::affinity::Team;
use crate::data::Matrix;
use crate::simd::{Cpu, Isa, Real, Task};

/// The largest and the sum of some magnitudes.
#[derive(Clone, Copy, Default)]
pub struct Size {
    pub largest: f64,
    pub sum: f64,
}

impl Size {
    fn merged(self, other: Self) -> Self {
        Self { largest: self.largest.max(other.largest), sum: self.sum + other.sum }
    }
}

/// One vector instruction, where `max` takes more to handle NaN.
#[inline(always)]
fn larger<T: PartialOrd>(a: T, b: T) -> T {
    if a > b { a } else { b }
}

/// Whether the first few entries of every row and of every column reach about the same size. This
/// reads O(n) entries, so it cannot see a lone large one.
pub fn looks_even<T: Real>(team: &Team, matrix: &Matrix<T>) -> Result<bool> {
    const ENTRIES: usize = 16;
    const SPREAD: f64 = 16.0;
    let (rows, columns) = (matrix.rows(), matrix.columns());
    let widen =
        |(low, high): (f64, f64), (least, most): (f64, f64)| (low.min(least), high.max(most));
    let grow = |largest: f64, entry: T| largest.max(entry.abs().into());
    let ranges = team.region(|worker| {
        let of_row = |row| matrix.row(row).iter().take(ENTRIES).copied().fold(0.0, grow);
        let of_column =
            |column| (0..rows.min(ENTRIES)).map(|row| matrix[(row, column)]).fold(0.0, grow);
        let sizes = worker.share(rows).map(of_row).chain(worker.share(columns).map(of_column));
        sizes.map(|size| (size, size)).fold((f64::INFINITY, 0.0), widen)
    })?;
    let (low, high) = ranges.into_iter().fold((f64::INFINITY, 0.0), widen);
    Ok(high < SPREAD * low)
}

/// The power of two that multiplies A and divides B to bring them to one size. None unless the entries of
/// each are of a size too: where a few stand out, Winograd's inner product would square them.
pub fn balance<T: Real>(team: &Team, isa: Isa, operands: [&Matrix<T>; 2]) -> Result<Option<f64>> {
    /// Of the largest entry over the root of the mean square. Normal deviates stay below it.
    const CREST: f64 = 8.0;
    let parts = team.region(|worker| {
        worker.phase("scale");
        operands.map(|matrix| isa.run(Squares { matrix, rows: worker.share(matrix.rows()) }))
    })?;
    let (epsilon, least, most): (f64, f64, f64) =
        (T::epsilon().into(), T::min_positive_value().into(), T::max_value().into());
    let mean_square = |side: usize| {
        // Row after row, so that the number of threads changes no bit.
        let rows = parts.iter().flat_map(|part| &part[side]).copied();
        let Size { largest, sum } = rows.fold(Size::default(), Size::merged);
        let mean = sum / operands[side].as_slice().len() as f64;
        let is_in_range = (least / epsilon..most * epsilon).contains(&mean);
        (is_in_range && largest <= CREST * CREST * mean).then_some(mean)
    };
    let squares = mean_square(0).zip(mean_square(1));
    Ok(squares.map(|(a, b)| 2f64.powi(((b.log2() - a.log2()) / 4.0).round() as i32)))
}

/// The largest square and the sum of the squares, in each of some rows.
struct Squares<'a, T> {
    matrix: &'a Matrix<T>,
    rows: Range<usize>,
}

impl<T: Real> Task for Squares<'_, T> {
    type Output = Vec<Size>;

    #[inline(always)]
    fn run<C: Cpu>(self, _: C) -> Vec<Size> {
        const LANES: usize = 32;
        let mut sizes = Vec::with_capacity(self.rows.len());
        for row in self.rows {
            let (mut largest, mut sums) = ([T::zero(); LANES], [T::zero(); LANES]);
            let mut add = |lane: usize, entry: T| {
                largest[lane] = larger(entry * entry, largest[lane]);
                sums[lane] += entry * entry;
            };
            let (whole, rest) = self.matrix.row(row).as_chunks::<LANES>();
            for entries in whole {
                (0..LANES).for_each(|lane| add(lane, entries[lane]));
            }
            rest.iter().for_each(|&entry| add(0, entry));
            sizes.push(Size {
                largest: largest.into_iter().fold(T::zero(), larger).into(),
                sum: sums.into_iter().map(Into::<f64>::into).sum(),
            });
        }
        sizes
    }
}

/// In one pass, the sizes of the rows with each column weighted, and of the columns with each row
/// weighted. Both pairs list the rows first.
pub fn measure<T: Real>(
    team: &Team,
    isa: Isa,
    matrix: &Matrix<T>,
    weights: [&[f64]; 2],
) -> Result<[Vec<Size>; 2]> {
    let parts = team
        .region(|worker| isa.run(Measure { matrix, rows: worker.share(matrix.rows()), weights }))?;
    let columns = team.region(|worker| {
        let merge = |column: usize| {
            let size = |part: &Part| Size { largest: part.largest[column], sum: part.sums[column] };
            parts.iter().map(size).fold(Size::default(), Size::merged)
        };
        worker.share(matrix.columns()).map(merge).collect::<Vec<_>>()
    })?;
    Ok([parts.into_iter().flat_map(|part| part.rows).collect(), columns.concat()])
}

struct Measure<'a, T> {
    matrix: &'a Matrix<T>,
    rows: Range<usize>,
    weights: [&'a [f64]; 2],
}

/// Some rows, and their share of each column.
struct Part {
    rows: Vec<Size>,
    largest: Vec<f64>,
    sums: Vec<f64>,
}

impl<T: Real> Task for Measure<'_, T> {
    type Output = Part;

    /// Plain loops over whole lanes, which the compiler turns into the task's vector instructions.
    #[inline(always)]
    fn run<C: Cpu>(self, _: C) -> Part {
        const LANES: usize = 16;
        let zeros = vec![0.0; self.matrix.columns()];
        let mut part = Part { rows: Vec::new(), largest: zeros.clone(), sums: zeros };
        for index in self.rows {
            let (row, weight) = (self.matrix.row(index), self.weights[0][index]);
            for (&entry, largest, sum) in izip!(row, &mut part.largest, &mut part.sums) {
                let size = weight * entry.abs().into();
                // With `larger` this would be a masked store, which is slow on AMD.
                (*largest, *sum) = (size.max(*largest), *sum + size);
            }
            let (mut largest, mut sums) = ([0.0; LANES], [0.0; LANES]);
            let mut add = |lane: usize, entry: T, weight: f64| {
                let size = weight * entry.abs().into();
                (largest[lane], sums[lane]) = (larger(size, largest[lane]), sums[lane] + size);
            };
            let (entries, weights) =
                (row.as_chunks::<LANES>(), self.weights[1].as_chunks::<LANES>());
            for (entries, weights) in entries.0.iter().zip(weights.0) {
                (0..LANES).for_each(|lane| add(lane, entries[lane], weights[lane]));
            }
            entries.1.iter().zip(weights.1).for_each(|(&entry, &weight)| add(0, entry, weight));
            part.rows.push(Size {
                largest: largest.into_iter().fold(0.0, larger),
                sum: sums.iter().sum(),
            });
        }
        part
    }
}
