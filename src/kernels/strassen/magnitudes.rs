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

/// In one pass, the sizes of the rows with each column weighted, and of the columns with each row
/// weighted. The weights and the result list the rows first.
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
