//! The targets that a check by direct summation looks at.

/// A small system has more of its targets checked, up to this many pairs.
const PAIRS: usize = 20_000_000;

/// Evenly spaced places among `len`: as many as were `asked` for, or else at least the `fewest`.
pub fn places(len: usize, fewest: usize, asked: Option<usize>) -> Vec<usize> {
    let count = asked.unwrap_or(fewest.max(PAIRS / len)).min(len);
    (0..count).map(|sample| (2 * sample + 1) * len / (2 * count)).collect()
}
