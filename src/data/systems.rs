//! Generated matrices for Jacobi's iteration.

#[cfg(test)]
use super::Csr;
use super::random::Stream;

/// A row of a dense, unsymmetric matrix whose off-diagonal entries add up to 85 to 99% of the
/// diagonal. Jacobi gains a digit in about 28 iterations, so a wrong iterate still shows after
/// 100, and no two unknowns are equal.
pub fn random_row(seed: u64, index: usize, row: &mut [f64]) {
    let mut stream = Stream::new(seed, index as u64);
    let dominance = 0.85 + 0.14 * stream.uniform();
    row.fill_with(|| stream.uniform() - 1.0);
    row[index] = 0.0;
    row[index] = (-row.iter().sum::<f64>()).max(1.0) / dominance;
}

/// A row of the matrix of the published Xeon Phi study: n on the diagonal and −1 elsewhere.
pub fn constant_row(index: usize, row: &mut [f64]) {
    row.fill(-1.0);
    row[index] = row.len() as f64;
}

/// All of [`poisson_rows`].
#[cfg(test)]
pub fn poisson(n: usize, dimensions: u32) -> Csr {
    sparse(n, poisson_rows(n, dimensions))
}

/// The `n`×`n` matrix of `entries(row, push)`, made by three threads.
#[cfg(test)]
pub fn sparse(n: usize, entries: impl Fn(usize, &mut dyn FnMut(usize, f64)) + Sync) -> Csr {
    let team = crate::affinity::Team::new(&crate::affinity::Placement::unpinned(3)).unwrap();
    Csr::from_sorted_rows(&team, (n, 0..n), || &entries).unwrap()
}

/// Gives the columns and values in any row of the Laplacian on a square or cubic grid with fixed
/// boundaries, on the first `n` points of the smallest such grid that has them.
pub fn poisson_rows(n: usize, dimensions: u32) -> impl Fn(usize, &mut dyn FnMut(usize, f64)) {
    let side = (1..).find(|side: &usize| side.pow(dimensions) >= n).unwrap_or(1);
    let strides: Vec<_> = (0..dimensions).map(|axis| side.pow(axis)).collect();
    move |row, push| {
        for &stride in strides.iter().rev().filter(|&&stride| row / stride % side > 0) {
            push(row - stride, -1.0);
        }
        push(row, 2.0 * f64::from(dimensions));
        for &stride in
            strides.iter().filter(|&&stride| row / stride % side + 1 < side && row + stride < n)
        {
            push(row + stride, -1.0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn poisson_has_its_stencil() {
        let cube = poisson(27, 3);
        assert_eq!(
            cube.row(13),
            (&[4, 10, 12, 13, 14, 16, 22][..], &[-1.0, -1.0, -1.0, 6.0, -1.0, -1.0, -1.0][..])
        );
        assert_eq!(cube.nonzeros(), 7 * 27 - 6 * 9);
        assert_eq!(poisson(7, 2).row(5).0, [2, 4, 5]);
        assert_eq!(poisson(1, 3).row(0), (&[0][..], &[6.0][..]));
    }
}
